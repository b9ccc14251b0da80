import type { Snapshot, VirtbusClient } from "@virtbus/client";
import { Camera, History, Trash2 } from "lucide-preact";
import type { VNode } from "preact";
import { moment, words } from "../format.js";
import { useRead } from "../queries.js";
import { DialogButton } from "../ui/actions.js";
import { Field, NameField, textIn } from "../ui/fields.js";
import { Badge, Card } from "../ui/parts.js";
import { Empty, Loaded } from "../ui/states.js";
import { Table } from "../ui/table.js";
import { isActive, type OfGuest } from "./lifecycle.js";

function TakeSnapshot({ guest }: OfGuest): VNode {
  const take = ({ domains }: VirtbusClient, form: FormData): Promise<unknown> =>
    domains.snapshots(guest.uuid).create({
      domainsnapshot: { name: textIn(form, "name"), description: textIn(form, "description") || undefined },
    });
  return (
    <DialogButton label="Take snapshot" icon={Camera} title={`Snapshot of ${guest.name}`} run={take}>
      <NameField />
      <Field label="Description">
        <input name="description" autocomplete="off" />
      </Field>
      {isActive(guest) && <p class="quiet">The guest pauses while its memory is written.</p>}
    </DialogButton>
  );
}

function SnapshotActions({ snapshot: { name, domain } }: { snapshot: Snapshot }): VNode {
  return (
    <>
      <DialogButton
        label="Revert"
        icon={History}
        title={`Revert to ${name}?`}
        destructive
        run={({ domains }) => domains.snapshots(domain.uuid).revert(name)}
      >
        <p>All that has changed in {domain.name} since is lost, unless another snapshot holds it.</p>
      </DialogButton>
      <DialogButton
        label="Delete"
        icon={Trash2}
        title={`Delete ${name}?`}
        destructive
        run={({ domains }) => domains.snapshots(domain.uuid).delete(name)}
      >
        <p>The guest stays as it is, but can no longer go back to this snapshot.</p>
      </DialogButton>
    </>
  );
}

export function Snapshots({ guest }: OfGuest): VNode {
  const { uuid, permissions } = guest;
  const mayChange = permissions.includes("domain:snapshot");
  return (
    <Card title="Snapshots" actions={mayChange && <TakeSnapshot guest={guest} />}>
      <Loaded query={useRead(["domain", uuid, "snapshots"], ({ domains }) => domains.snapshots(uuid).list())}>
        {(snapshots) => (
          <Table
            rows={snapshots.toSorted((one, other) => other.created.localeCompare(one.created))}
            keyOf={({ name }) => name}
            columns={{
              Name: ({ name, description, current }) => (
                <>
                  {name} {current && <Badge tone="good">Current</Badge>}
                  {description && <div class="quiet">{description}</div>}
                </>
              ),
              Taken: ({ created }) => moment(created),
              State: ({ state }) => (state === "shutoff" ? "Shut off" : words(state)),
              Parent: ({ parent }) => parent,
            }}
            minor={["Taken", "State", "Parent"]}
            actions={(snapshot) => mayChange && <SnapshotActions snapshot={snapshot} />}
            empty={
              <Empty title="No snapshots yet" icon={Camera}>
                A snapshot keeps the guest's disks and memory as they are, to go back to.
              </Empty>
            }
          />
        )}
      </Loaded>
    </Card>
  );
}
