import type { Network, VirtbusClient } from "@virtbus/client";
import { Network as NetworkIcon, Plus } from "lucide-preact";
import type { VNode } from "preact";
import { moment, words } from "../format.js";
import { useMay, useNetworks, useRead } from "../queries.js";
import { DialogButton } from "../ui/actions.js";
import { Check, Choice, Field, NameField, textIn } from "../ui/fields.js";
import { Facts, Page } from "../ui/parts.js";
import { Empty, Loaded } from "../ui/states.js";
import { Table } from "../ui/table.js";
import { StartableCard } from "./startable.js";

async function createNetwork({ networks }: VirtbusClient, form: FormData): Promise<void> {
  const at = (last: number): string => textIn(form, "subnet").replace(/0\/24$/, String(last));
  const network = {
    name: textIn(form, "name"),
    forward: textIn(form, "mode") === "nat" ? { "@mode": "nat" } : undefined,
    ip: { "@address": at(1), "@prefix": 24, dhcp: { range: { "@start": at(2), "@end": at(254) } } },
  };
  const { uuid } = await networks.create({ network }, { start: true });
  await networks.update(uuid, { autostart: form.has("autostart") });
}

function NewNetwork(): VNode {
  return (
    <DialogButton
      label="New network"
      icon={Plus}
      primary
      title="New network"
      verb="Create"
      run={createNetwork}
    >
      <NameField />
      <Choice
        label="Reaches"
        name="mode"
        options={[
          ["nat", "The outside, through NAT"],
          ["isolated", "Only the host and its guests"],
        ]}
      />
      <Field label="Subnet" hint="A /24. The host takes the first address, and hands out the others by DHCP.">
        <input name="subnet" required pattern="(\d{1,3}\.){3}0/24" defaultValue="192.168.100.0/24" />
      </Field>
      <Check name="autostart" label="Start it with the host" />
    </DialogButton>
  );
}

function Leases({ uuid }: { uuid: string }): VNode {
  return (
    <Loaded query={useRead(["network", uuid, "leases"], ({ networks }) => networks.leases(uuid))}>
      {(leases) => (
        <Table
          rows={leases}
          keyOf={({ address }) => address}
          columns={{
            Lease: ({ address }) => <code>{address}</code>,
            Hostname: ({ hostname }) => hostname,
            "MAC address": ({ mac }) => mac && <code>{mac}</code>,
            Expires: ({ expires }) => expires && moment(expires),
          }}
          minor={["MAC address", "Expires"]}
          empty={<p class="footnote">No guest has a lease.</p>}
        />
      )}
    </Loaded>
  );
}

function NetworkCard({ network }: { network: Network }): VNode {
  const { uuid, active, mode, bridge, addresses, autostart } = network;
  return (
    <StartableCard kind="networks" object={network}>
      <Facts
        facts={{
          Mode: mode === "nat" ? "NAT" : words(mode),
          Bridge: bridge,
          Addresses: addresses.join(", "),
          "Starts with the host": autostart ? "Yes" : "No",
        }}
      />
      {active && <Leases uuid={uuid} />}
    </StartableCard>
  );
}

export function NetworksPage(): VNode {
  return (
    <Page title="Networks" actions={useMay()("network:write") && <NewNetwork />}>
      <Loaded query={useNetworks()}>
        {(networks) =>
          networks.length === 0 ? (
            <Empty title="No networks yet" icon={NetworkIcon} />
          ) : (
            networks.map((network) => <NetworkCard key={network.uuid} network={network} />)
          )
        }
      </Loaded>
    </Page>
  );
}
