import type { Domain, DomainAction, DomainState, VirtbusClient } from "@virtbus/client";
import { type LucideIcon, Pause, Play, Power, RotateCw, Save, Trash2, Unplug, Zap } from "lucide-preact";
import type { VNode } from "preact";
import { linkTo } from "../browser.js";
import { words } from "../format.js";
import { ActionButton, DialogButton } from "../ui/actions.js";
import { notify } from "../ui/notices.js";
import { Badge, type Tone } from "../ui/parts.js";

export interface OfGuest {
  guest: Domain;
}

export const isActive = ({ state }: Domain): boolean => state !== "shutoff";

export const kindOf = ({ hypervisor }: Domain): string =>
  hypervisor === "lxc" ? "Container" : "Virtual machine";

const LOOKS: Partial<Record<DomainState, [label: string, tone: Tone]>> = {
  running: ["Running", "good"],
  shutdown: ["Shutting down", "warn"],
  shutoff: ["Shut off", "off"],
  crashed: ["Crashed", "bad"],
  "pm-suspended": ["Asleep", "warn"],
};

export function GuestState({ guest: { state, saved } }: OfGuest): VNode {
  const [label, tone] = LOOKS[state] ?? [words(state), "warn"];
  return <Badge tone={tone}>{saved && state === "shutoff" ? "Saved" : label}</Badge>;
}

interface Offer {
  action: DomainAction;
  label: string;
  icon: LucideIcon;
  permission: string;
  fits(guest: Domain): boolean;
  /** What is lost by it. Such an action is confirmed first. */
  warning?: string;
  /** It only asks the guest. */
  request?: boolean;
}

const isRunning = ({ state }: Domain): boolean => state === "running";
const isActiveMachine = (guest: Domain): boolean => isActive(guest) && guest.hypervisor === "qemu";
const UNSAVED = "What the guest has not written to its disks is lost.";

// biome-ignore format: a plain table
const OFFERS: Offer[] = [
  { action: "start", label: "Start", icon: Play, permission: "start", fits: (guest) => !isActive(guest) },
  { action: "resume", label: "Resume", icon: Play, permission: "suspend", fits: ({ state }) => state === "paused" },
  { action: "shutdown", label: "Shut down", icon: Power, permission: "init_control", fits: isRunning,
    request: true, warning: "The guest is asked to end its programs and turn off." },
  { action: "reboot", label: "Reboot", icon: RotateCw, permission: "init_control", fits: isRunning,
    request: true, warning: "The guest is asked to end its programs and boot again." },
  { action: "suspend", label: "Pause", icon: Pause, permission: "suspend", fits: isRunning },
  { action: "save", label: "Save", icon: Save, permission: "hibernate",
    fits: (guest) => isActiveMachine(guest) && guest.persistent },
  { action: "reset", label: "Reset", icon: Zap, permission: "reset", fits: isActiveMachine,
    warning: `It is like pressing the reset button. ${UNSAVED}` },
  { action: "destroy", label: "Force off", icon: Unplug, permission: "stop", fits: isActive,
    warning: `It is like pulling the plug. ${UNSAVED}` },
];

function offersFor(guest: Domain): Offer[] {
  return OFFERS.filter(
    ({ permission, fits }) => fits(guest) && guest.permissions.includes(`domain:${permission}`),
  );
}

function OfferButton({ guest, offer, primary }: OfGuest & { offer: Offer; primary?: boolean }): VNode {
  const { action, label, icon, warning, request } = offer;
  const run = async ({ domains }: VirtbusClient): Promise<void> => {
    await domains.act(guest.uuid, action);
    if (request) notify(`${guest.name} was asked to ${label.toLowerCase()}.`);
  };
  if (!warning) return <ActionButton {...{ label, icon, primary, run }} />;
  return (
    <DialogButton {...{ label, icon, run }} title={`${label} ${guest.name}?`} destructive={!request}>
      <p>{warning}</p>
      {!guest.persistent && ["shutdown", "destroy"].includes(action) && (
        <p>It is transient, so its definition goes too.</p>
      )}
    </DialogButton>
  );
}

/** The one thing that is most often done to a guest in its state. */
export function MainAction({ guest }: OfGuest): VNode | undefined {
  const [offer] = offersFor(guest);
  return offer && <OfferButton key={offer.action} guest={guest} offer={offer} />;
}

export function AllActions({ guest }: OfGuest): VNode {
  const remove = async ({ domains }: VirtbusClient): Promise<void> => {
    // To force would also stop a guest that someone has started meanwhile.
    if (isActive(await domains.get(guest.uuid))) throw new Error(`${guest.name} is active. Stop it first`);
    await domains.delete(guest.uuid, { force: true });
    location.hash = linkTo("guests");
  };
  return (
    <>
      {offersFor(guest).map((offer) => (
        <OfferButton key={offer.action} guest={guest} offer={offer} primary={offer.icon === Play} />
      ))}
      {!isActive(guest) && guest.permissions.includes("domain:delete") && (
        <DialogButton label="Delete" icon={Trash2} title={`Delete ${guest.name}?`} destructive run={remove}>
          <p>
            Its definition is lost, with its list of snapshots, its saved memory and its UEFI variables. Its
            disks stay.
          </p>
        </DialogButton>
      )}
    </>
  );
}
