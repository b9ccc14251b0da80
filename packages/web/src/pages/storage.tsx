import type { Pool, VirtbusClient } from "@virtbus/client";
import { Database, Plus, RefreshCw } from "lucide-preact";
import type { VNode } from "preact";
import { bytes } from "../format.js";
import { useMay, usePools } from "../queries.js";
import { ActionButton, DialogButton } from "../ui/actions.js";
import { Check, Field, NameField, textIn } from "../ui/fields.js";
import { Facts, Meter, Page } from "../ui/parts.js";
import { Empty, Loaded } from "../ui/states.js";
import { orUndo } from "../undo.js";
import { StartableCard } from "./startable.js";
import { NewVolume, UploadVolume, Volumes } from "./volumes.js";

async function createPool({ pools }: VirtbusClient, form: FormData): Promise<void> {
  const pool = { "@type": "dir", name: textIn(form, "name"), target: { path: textIn(form, "path") } };
  const { uuid } = await pools.create({ pool });
  await orUndo(
    pools.build(uuid).then(() => pools.start(uuid)),
    () => pools.delete(uuid),
  );
  await pools.update(uuid, { autostart: form.has("autostart") });
}

function NewPool(): VNode {
  return (
    <DialogButton label="New pool" icon={Plus} primary title="New pool" verb="Create" run={createPool}>
      <NameField />
      <Field
        label="Folder"
        hint="On the host. It is made if it is missing, and the files in it become volumes."
      >
        <input name="path" required pattern="/.*" placeholder="/var/lib/libvirt/images" spellcheck={false} />
      </Field>
      <Check name="autostart" label="Start it with the host" />
    </DialogButton>
  );
}

function PoolCard({ pool }: { pool: Pool }): VNode {
  const may = useMay();
  const { uuid, active, type, path, capacityBytes, allocationBytes, availableBytes } = pool;
  const actions = (
    <>
      {may("storage_vol:create") && <NewVolume pool={pool} />}
      {may("storage_vol:create") && may("storage_vol:data_write") && <UploadVolume pool={pool} />}
      {may("storage_pool:refresh") && (
        <ActionButton label="Refresh" icon={RefreshCw} run={({ pools }) => pools.refresh(uuid)} />
      )}
    </>
  );
  return (
    <StartableCard kind="pools" object={pool} actions={actions}>
      <Facts
        facts={{
          Type: type,
          Path: path && <code>{path}</code>,
          Used: active && (
            <Meter
              share={allocationBytes / capacityBytes}
            >{`${bytes(allocationBytes)} of ${bytes(capacityBytes)}`}</Meter>
          ),
          Free: active && bytes(availableBytes),
        }}
      />
      {active && <Volumes pool={pool} />}
    </StartableCard>
  );
}

export function StoragePage(): VNode {
  return (
    <Page title="Storage" actions={useMay()("storage_pool:write") && <NewPool />}>
      <Loaded query={usePools()}>
        {(pools) =>
          pools.length === 0 ? (
            <Empty title="No pools yet" icon={Database}>
              A pool holds the disks of guests, and the images that they are made from.
            </Empty>
          ) : (
            pools.map((pool) => <PoolCard key={pool.uuid} pool={pool} />)
          )
        }
      </Loaded>
    </Page>
  );
}
