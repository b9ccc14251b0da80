import type { ResourceEvent } from "@virtbus/client";
import { Activity } from "lucide-preact";
import type { VNode } from "preact";
import { linkTo } from "../browser.js";
import { moment, words } from "../format.js";
import { Page } from "../ui/parts.js";
import { Empty } from "../ui/states.js";
import { Table } from "../ui/table.js";

const KINDS = { domain: "Guest", network: "Network", pool: "Pool" };

function placeOf({ kind, uuid }: ResourceEvent): string {
  return kind === "domain" ? linkTo("guests", uuid) : linkTo(kind === "pool" ? "storage" : "networks");
}

export function EventsPage({ events }: { events: ResourceEvent[] }): VNode {
  return (
    <Page title="Events">
      <div class="card">
        <Table
          rows={events}
          keyOf={({ id }) => id}
          columns={{
            Time: ({ time }) => <span class="quiet">{moment(time)}</span>,
            Kind: ({ kind }) => KINDS[kind],
            Name: (event) => <a href={placeOf(event)}>{event.name}</a>,
            Event: ({ type }) => words(type),
            Detail: ({ device, detail }) => [device, detail].filter(Boolean).join(", "),
          }}
          minor={["Kind", "Detail"]}
          empty={
            <Empty title="Nothing has happened yet" icon={Activity}>
              What happens to guests, networks and pools appears here at once.
            </Empty>
          }
        />
      </div>
    </Page>
  );
}
