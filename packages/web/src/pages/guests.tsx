import type { Domain } from "@virtbus/client";
import { Boxes, Search } from "lucide-preact";
import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { linkTo } from "../browser.js";
import { bytes, percent } from "../format.js";
import { NewGuest } from "../guest/create.js";
import { GuestState, isActive, kindOf, MainAction } from "../guest/lifecycle.js";
import { useGuests, useMay } from "../queries.js";
import type { Sample } from "../rates.js";
import { Meter, Page } from "../ui/parts.js";
import { Empty, Loaded } from "../ui/states.js";
import { Table } from "../ui/table.js";
import { useUsage } from "../usage.js";

function GuestTable({ guests, empty }: { guests: Domain[]; empty: VNode }): VNode {
  const samples = useUsage().data?.samples;
  const latest = (guest: Domain): Sample | undefined =>
    isActive(guest) ? samples?.get(guest.uuid)?.at(-1) : undefined;
  return (
    <Table
      rows={guests}
      keyOf={({ uuid }) => uuid}
      columns={{
        Name: ({ uuid, name, title }) => (
          <>
            <a href={linkTo("guests", uuid)}>{name}</a>
            {title && <div class="quiet">{title}</div>}
          </>
        ),
        State: (guest) => <GuestState guest={guest} />,
        Kind: kindOf,
        vCPUs: ({ vcpus }) => vcpus,
        Memory: ({ memoryBytes }) => bytes(memoryBytes),
        CPU: (guest) => {
          const sample = latest(guest);
          return sample && <Meter share={sample.cpu / 100}>{percent(sample.cpu)}</Meter>;
        },
      }}
      minor={["Kind", "vCPUs", "Memory", "CPU"]}
      actions={(guest) => <MainAction guest={guest} />}
      empty={empty}
    />
  );
}

export function GuestsPage(): VNode {
  const guests = useGuests();
  const mayCreate = useMay()("domain:write");
  const [filter, setFilter] = useState("");
  const matches = ({ name, title = "" }: Domain): boolean =>
    `${name}\n${title}`.toLowerCase().includes(filter.toLowerCase());
  const empty = filter ? (
    <Empty title="No guest matches" icon={Search} />
  ) : (
    <Empty title="No guests yet" icon={Boxes}>
      {mayCreate
        ? "Create one here, with virtbus run, or with virt-install."
        : "There is none that you may see."}
    </Empty>
  );
  const { data = [] } = guests;
  return (
    <Page
      title="Guests"
      status={
        data.length > 0 && (
          <span class="quiet">{`${data.filter(isActive).length} of ${data.length} active`}</span>
        )
      }
      actions={
        <>
          <input
            type="search"
            placeholder="Filter"
            aria-label="Filter guests"
            onInput={(event) => setFilter(event.currentTarget.value)}
          />
          {mayCreate && <NewGuest />}
        </>
      }
    >
      <Loaded query={guests}>
        {(all) => (
          <div class="card">
            <GuestTable guests={all.filter(matches)} empty={empty} />
          </div>
        )}
      </Loaded>
    </Page>
  );
}
