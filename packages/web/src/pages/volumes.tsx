import type { Pool, VirtbusClient } from "@virtbus/client";
import { Plus, Trash2, Upload } from "lucide-preact";
import type { VNode } from "preact";
import { bytes, GIB } from "../format.js";
import { volumeDefinition } from "../guest/blueprint.js";
import { useMay, useRead } from "../queries.js";
import { DialogButton } from "../ui/actions.js";
import { Choice, Field, NameField, NumberField, textIn } from "../ui/fields.js";
import { Loaded } from "../ui/states.js";
import { Table } from "../ui/table.js";

export function NewVolume({ pool }: { pool: Pool }): VNode {
  const create = ({ pools }: VirtbusClient, form: FormData): Promise<unknown> =>
    pools
      .volumes(pool.uuid)
      .create(volumeDefinition(textIn(form, "name"), Number(form.get("size")) * GIB, textIn(form, "format")));
  return (
    <DialogButton
      label="New volume"
      icon={Plus}
      title={`New volume in ${pool.name}`}
      verb="Create"
      run={create}
    >
      <NameField />
      <div class="pair">
        <NumberField label="Size in GiB" name="size" initial={10} />
        <Choice
          label="Format"
          name="format"
          options={[
            ["qcow2", "qcow2"],
            ["raw", "raw"],
          ]}
        />
      </div>
    </DialogButton>
  );
}

export function UploadVolume({ pool }: { pool: Pool }): VNode {
  async function upload({ pools }: VirtbusClient, form: FormData): Promise<void> {
    const file = form.get("file");
    if (!(file instanceof File)) throw new Error("choose a file");
    await pools.volumes(pool.uuid).import(file.name, file);
  }
  return (
    <DialogButton label="Upload" icon={Upload} title={`Upload to ${pool.name}`} run={upload}>
      <Field
        label="File"
        hint="A qcow2 or raw disk image, or an installer's ISO. Keep this tab open until it has arrived."
      >
        <input type="file" name="file" required />
      </Field>
    </DialogButton>
  );
}

export function Volumes({ pool: { uuid } }: { pool: Pool }): VNode {
  const mayDelete = useMay()("storage_vol:delete");
  return (
    <Loaded query={useRead(["pool", uuid, "volumes"], ({ pools }) => pools.volumes(uuid).list())}>
      {(volumes) => (
        <Table
          rows={volumes}
          keyOf={({ name }) => name}
          columns={{
            Volume: ({ name }) => name,
            Format: ({ format }) => format,
            Size: ({ capacityBytes }) => bytes(capacityBytes),
            "On disk": ({ allocationBytes }) => bytes(allocationBytes),
            "Used by": ({ usedBy }) => usedBy?.map(({ name }) => name).join(", ") ?? "Not known",
          }}
          minor={["Format", "On disk", "Used by"]}
          actions={({ name }) =>
            mayDelete && (
              <DialogButton
                label="Delete"
                icon={Trash2}
                title={`Delete ${name}?`}
                destructive
                run={({ pools }) => pools.volumes(uuid).delete(name)}
              >
                <p>All data in it is lost for good.</p>
              </DialogButton>
            )
          }
          empty={<p class="footnote">It has no volumes.</p>}
        />
      )}
    </Loaded>
  );
}
