import type { VNode } from "preact";
import { linkTo } from "../browser.js";
import { words } from "../format.js";
import { useRead } from "../queries.js";
import { Page } from "../ui/parts.js";
import { Loaded } from "../ui/states.js";
import { Definition } from "./definition.js";
import { AllActions, GuestState, type OfGuest } from "./lifecycle.js";
import { Logs } from "./logs.js";
import { Overview } from "./overview.js";
import { Screen } from "./screen.js";
import { Snapshots } from "./snapshots.js";
import { SerialTerminal } from "./terminal.js";

const TABS = new Map<string, (props: OfGuest) => VNode>([
  ["overview", Overview],
  ["terminal", SerialTerminal],
  ["screen", Screen],
  ["snapshots", Snapshots],
  ["logs", Logs],
  ["definition", Definition],
]);
const NOT_FOR_CONTAINERS = ["screen", "snapshots"];

export function GuestPage({ uuid, tab }: { uuid: string; tab?: string }): VNode {
  return (
    <Loaded query={useRead(["domain", uuid], ({ domains }) => domains.get(uuid))}>
      {(guest) => {
        const names = [...TABS.keys()].filter(
          (name) => guest.hypervisor === "qemu" || !NOT_FOR_CONTAINERS.includes(name),
        );
        const current = names.find((name) => name === tab) ?? "overview";
        const Tab = TABS.get(current) ?? Overview;
        return (
          <Page
            title={guest.name}
            status={<GuestState guest={guest} />}
            actions={<AllActions guest={guest} />}
          >
            <nav class="tabs" aria-label="Guest">
              {names.map((name) => (
                <a
                  key={name}
                  href={linkTo("guests", uuid, name)}
                  aria-current={name === current ? "page" : undefined}
                >
                  {words(name)}
                </a>
              ))}
            </nav>
            <Tab guest={guest} />
          </Page>
        );
      }}
    </Loaded>
  );
}
