import type { Host } from "@virtbus/client";
import { Server } from "lucide-preact";
import type { VNode } from "preact";
import { bytes } from "../format.js";
import { isActive } from "../guest/lifecycle.js";
import { useGuests, useHosts } from "../queries.js";
import { UsageCharts } from "../ui/charts.js";
import { Card, Facts, Page } from "../ui/parts.js";
import { Empty, Loaded } from "../ui/states.js";

function HostView({
  host: { uuid, name, architecture, cpus, memoryBytes, hypervisors },
}: {
  host: Host;
}): VNode {
  const guests = useGuests().data?.filter(({ host }) => host === uuid);
  return (
    <>
      <Card title={name}>
        <Facts
          facts={{
            Guests: guests && `${guests.filter(isActive).length} of ${guests.length} active`,
            CPUs: `${cpus} × ${architecture}`,
            Memory: bytes(memoryBytes),
            Hypervisors: hypervisors.map((one) => `${one.name.toUpperCase()} ${one.version}`).join(", "),
            UUID: <code>{uuid}</code>,
          }}
        />
      </Card>
      <UsageCharts uuid={uuid} memoryBytes={memoryBytes} whose="Guests'" />
    </>
  );
}

export function HostsPage(): VNode {
  return (
    <Page title="Hosts">
      <Loaded query={useHosts()}>
        {(hosts) =>
          hosts.length === 0 ? (
            <Empty title="There is no host that you may see" icon={Server} />
          ) : (
            hosts.map((host) => <HostView key={host.uuid} host={host} />)
          )
        }
      </Loaded>
    </Page>
  );
}
