import type { VNode } from "preact";
import { bytes, words } from "../format.js";
import { useRead } from "../queries.js";
import { UsageCharts } from "../ui/charts.js";
import { Card, Facts } from "../ui/parts.js";
import { Loaded } from "../ui/states.js";
import { Table } from "../ui/table.js";
import { isActive, kindOf, type OfGuest } from "./lifecycle.js";

/** The definition has the others. */
const MAIN_DEVICES = ["disk", "filesystem", "interface", "hostdev"];

function Devices({ guest: { uuid } }: OfGuest): VNode {
  return (
    <Card title="Disks and devices">
      <Loaded query={useRead(["domain", uuid, "devices"], ({ domains }) => domains.devices(uuid))}>
        {(devices) => (
          <Table
            rows={devices.filter(({ kind }) => MAIN_DEVICES.includes(kind))}
            keyOf={({ id }) => id}
            columns={{
              Kind: ({ kind }) => (kind === "hostdev" ? "Host device" : words(kind)),
              Device: ({ id, kind }) => <code>{id.replace(`${kind}-`, "")}</code>,
              Source: ({ source }) => source,
            }}
            minor={["Kind"]}
            empty={<p class="footnote">It has no disk, network interface or device of the host.</p>}
          />
        )}
      </Loaded>
    </Card>
  );
}

export function Overview({ guest }: OfGuest): VNode {
  const { uuid, title, description, reason, vcpus, memoryBytes, persistent, autostart } = guest;
  const active = isActive(guest);
  const addresses = useRead(["domain", uuid, "addresses", active], async ({ domains }) =>
    active ? domains.addresses(uuid) : [],
  );
  return (
    <>
      <div class="card">
        <Facts
          facts={{
            Title: title,
            Kind: persistent ? kindOf(guest) : `${kindOf(guest)}, transient`,
            "Last change": reason !== "unknown" && words(reason),
            vCPUs: vcpus,
            Memory: bytes(memoryBytes),
            Addresses: addresses.data?.map(({ address }) => address).join(", "),
            "Starts with the host": autostart ? "Yes" : "No",
            UUID: <code>{uuid}</code>,
          }}
        />
        {description && <p class="footnote">{description}</p>}
      </div>
      {active && <UsageCharts uuid={uuid} memoryBytes={memoryBytes} />}
      <Devices guest={guest} />
    </>
  );
}
