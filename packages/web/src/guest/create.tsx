import type { Domain, VirtbusClient, Volume } from "@virtbus/client";
import { Plus } from "lucide-preact";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { linkTo } from "../browser.js";
import { GIB } from "../format.js";
import { useNetworks, usePools, useVolumes } from "../queries.js";
import { DialogButton } from "../ui/actions.js";
import { Check, Choice, NameField, NumberField, Segments, textIn, XmlField } from "../ui/fields.js";
import { Empty, Loaded } from "../ui/states.js";
import { orUndo } from "../undo.js";
import { type Blueprint, guestDefinition, offersKvm, volumeDefinition } from "./blueprint.js";

const SOURCES = { image: "Disk image", installer: "Installer", xml: "XML" };
type Source = keyof typeof SOURCES;

/** No network's name has a slash. */
const [USER_NETWORK, NO_NETWORK] = ["/user", "/none"];

function sourceIn({ name, type, format, backingPath }: Volume): Source | undefined {
  // A copy takes in the backing file, and a downloaded image could name any file of the host as that.
  if (type === "dir" || backingPath !== undefined) return undefined;
  return format === "iso" || /\.iso$/i.test(name) ? "installer" : "image";
}

function cardFor(network: string): Blueprint["card"] {
  if (network === NO_NETWORK) return undefined;
  return network === USER_NETWORK ? "user" : { network };
}

/** If the guest cannot be made, its disk is not kept either. */
async function fromVolume(client: VirtbusClient, form: FormData, start: boolean): Promise<Domain> {
  const name = textIn(form, "name");
  const origin = (await client.volumes.list()).find(({ path }) => path === textIn(form, "volume"));
  if (!origin) throw new Error("choose a volume to make the guest from");
  const installer = textIn(form, "source") === "installer" ? origin : undefined;
  const pool = await client.pools.get(textIn(form, "pool"));
  const kvm = offersKvm(await client.hosts.capabilities(pool.host));

  const volumes = client.pools.volumes(pool.uuid);
  const format = ["logical", "disk"].includes(pool.type) ? "raw" : "qcow2";
  const capacity = Math.max(Number(form.get("size")) * GIB, installer ? 0 : origin.capacityBytes);
  const disk = await volumes.create(volumeDefinition(`${name}.${format}`, capacity, format), {
    from: installer ? undefined : origin.path,
  });
  const definition = guestDefinition({
    ...{ name, kvm, disk, installer, card: cardFor(textIn(form, "network")) },
    ...{ memoryMib: Number(form.get("memory")), vcpus: Number(form.get("vcpus")) },
  });
  return orUndo(client.domains.create(definition, { start }), () => volumes.delete(disk.name));
}

async function create(client: VirtbusClient, form: FormData): Promise<void> {
  const start = form.has("start");
  const { uuid } = await (textIn(form, "source") === "xml"
    ? client.domains.create(textIn(form, "xml"), { start })
    : fromVolume(client, form, start));
  location.hash = linkTo("guests", uuid);
}

function Hardware({ source }: { source: Source }): VNode {
  const pools = usePools().data?.filter(({ active }) => active) ?? [];
  const networks = useNetworks().data?.filter(({ active }) => active) ?? [];
  return (
    <Loaded query={useVolumes()}>
      {(volumes) => {
        const usable = volumes.filter((volume) => sourceIn(volume) === source);
        if (usable.length === 0)
          return (
            <Empty title={`No active pool has ${source === "image" ? "a disk image" : "an ISO"}`}>
              Upload one under <a href={linkTo("storage")}>Storage</a>.
            </Empty>
          );
        return (
          <>
            <NameField />
            <Choice
              label={source === "image" ? "Image" : "ISO"}
              name="volume"
              hint={
                source === "image"
                  ? "The guest gets a copy of it."
                  : "The guest boots it, with an empty disk."
              }
              options={usable.map(({ path, pool, name }) => [path, `${pool.name} / ${name}`])}
            />
            <div class="pair">
              <NumberField label="Memory in MiB" name="memory" initial={1024} />
              <NumberField label="vCPUs" name="vcpus" initial={1} />
              <NumberField label="Disk in GiB" name="size" initial={10} />
              <Choice label="Pool" name="pool" options={pools.map(({ uuid, name }) => [uuid, name])} />
            </div>
            <Choice
              // The first is chosen, so the list begins anew when it has been read.
              key={networks.length > 0}
              label="Network"
              name="network"
              options={[
                ...networks.map(({ name }): [string, string] => [name, name]),
                [USER_NETWORK, "User mode: outgoing only"],
                [NO_NETWORK, "None"],
              ]}
            />
          </>
        );
      }}
    </Loaded>
  );
}

function Fields(): VNode {
  const [source, setSource] = useState<Source>("image");
  return (
    <>
      <Segments
        label="Make it from"
        name="source"
        options={["image", "installer", "xml"] as const}
        textOf={(one) => SOURCES[one]}
        value={source}
        onChange={setSource}
      />
      {source === "xml" ? <XmlField /> : <Hardware source={source} />}
      <Check name="start" label="Start it now" />
    </>
  );
}

export function NewGuest(): VNode {
  return (
    <DialogButton label="New guest" icon={Plus} primary title="New guest" verb="Create" run={create}>
      <Fields />
    </DialogButton>
  );
}
