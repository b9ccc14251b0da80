import {
  Activity,
  Boxes,
  Database,
  LogOut,
  type LucideIcon,
  Moon,
  Network,
  Server,
  Sun,
  SunMoon,
} from "lucide-preact";
import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { linkTo, usePath } from "./browser.js";
import { type Feed, useFeed } from "./events.js";
import { words } from "./format.js";
import { GuestPage } from "./guest/page.js";
import { EventsPage } from "./pages/events.js";
import { GuestsPage } from "./pages/guests.js";
import { HostsPage } from "./pages/hosts.js";
import { NetworksPage } from "./pages/networks.js";
import { StoragePage } from "./pages/storage.js";
import { useSession } from "./session.js";
import { applyTheme, storedTheme, THEMES } from "./theme.js";
import { Notices } from "./ui/notices.js";
import { Badge, Page } from "./ui/parts.js";
import { Empty } from "./ui/states.js";
import { useUsage } from "./usage.js";

const SECTIONS: Record<string, LucideIcon> = {
  guests: Boxes,
  hosts: Server,
  networks: Network,
  storage: Database,
  events: Activity,
};

const THEME_ICONS = { system: SunMoon, light: Sun, dark: Moon };

function ThemeButton(): VNode {
  const [theme, setTheme] = useState(storedTheme);
  const next = THEMES[THEMES.indexOf(theme) + 1] ?? THEMES[0];
  const Icon = THEME_ICONS[theme];
  const label = `Theme: ${theme}`;
  useEffect(() => applyTheme(theme), [theme]);
  return (
    <button type="button" class="plain" title={label} aria-label={label} onClick={() => setTheme(next)}>
      <Icon />
    </button>
  );
}

/** Apart, so that a reading does not draw the whole page again. */
function Sampler(): null {
  useUsage(true);
  return null;
}

function pageAt(section: string, [uuid, tab]: string[], { events }: Feed): VNode {
  switch (section) {
    case "guests":
      return uuid ? <GuestPage key={uuid} uuid={uuid} tab={tab} /> : <GuestsPage />;
    case "hosts":
      return <HostsPage />;
    case "networks":
      return <NetworksPage />;
    case "storage":
      return <StoragePage />;
    case "events":
      return <EventsPage events={events} />;
    default:
      return (
        <Page title="Not found">
          <Empty title="There is no such page" />
        </Page>
      );
  }
}

export function Shell(): VNode {
  const { caller, signOut } = useSession();
  const [first, ...steps] = usePath();
  const section = first || "guests";
  const feed = useFeed();
  const main = useRef<HTMLElement>(null);
  // So that the keyboard goes on in the new page, and not in the menu.
  useEffect(() => {
    if (!main.current?.contains(document.activeElement)) main.current?.focus({ preventScroll: true });
  }, [section, steps[0]]);

  return (
    <div class="shell">
      <Sampler />
      <header class="sidebar">
        <div class="brand">
          <img src="icon.svg" alt="" width="26" height="26" />
          virtbus
          <span role="status">
            <Badge tone={feed.link === "live" ? "good" : "warn"}>{words(feed.link)}</Badge>
          </span>
        </div>
        <nav aria-label="Sections">
          {Object.entries(SECTIONS).map(([name, Icon]) => (
            <a key={name} href={linkTo(name)} aria-current={name === section ? "page" : undefined}>
              <Icon />
              {words(name)}
            </a>
          ))}
        </nav>
        <div class="account">
          <div class="caller">
            <strong title={caller.name}>{caller.name.replace(/^token:/, "")}</strong>
            <span class="quiet">{caller.roles.join(", ")}</span>
          </div>
          <ThemeButton />
          <button
            type="button"
            class="plain"
            title="Sign out"
            aria-label="Sign out"
            onClick={() => signOut()}
          >
            <LogOut />
          </button>
        </div>
      </header>
      <main ref={main} tabIndex={-1}>
        {pageAt(section, steps, feed)}
      </main>
      <Notices />
    </div>
  );
}
