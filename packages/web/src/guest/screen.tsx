import type Rfb from "@novnc/novnc";
import { Keyboard, Monitor } from "lucide-preact";
import type { VNode } from "preact";
import { useRef } from "preact/hooks";
import { DialogButton } from "../ui/actions.js";
import { Empty, NotAllowed } from "../ui/states.js";
import { isActive, type OfGuest } from "./lifecycle.js";
import { type Opening, Remote, type Viewer } from "./remote.js";

const PERMISSION = "domain:open_graphics";
const CONTROL_KEYS = { ControlLeft: 0xffe3, ControlRight: 0xffe4 };

function VncScreen({ guest: { uuid, name } }: OfGuest): VNode {
  const current = useRef<Rfb | undefined>(undefined);

  async function open({ client, element, onConnect }: Opening): Promise<Viewer> {
    const { default: Client } = await import("@novnc/novnc");
    const socket = await client.domains.vnc(uuid, WebSocket);
    const rfb = Object.assign(new Client(element, socket), {
      scaleViewport: true,
      background: "transparent",
    });
    current.current = rfb;
    rfb.addEventListener("connect", () => {
      // noVNC keeps it out of the keyboard's reach.
      element.querySelector("canvas")?.setAttribute("tabindex", "0");
      onConnect();
      rfb.focus({ preventScroll: true });
    });
    return {
      socket,
      release() {
        for (const [code, keysym] of Object.entries(CONTROL_KEYS)) rfb.sendKey(keysym, code, false);
      },
      dispose: () => socket.readyState === WebSocket.CLOSED || rfb.disconnect(),
    };
  }

  return (
    <Remote title="Screen" open={open}>
      <DialogButton
        label="Ctrl+Alt+Del"
        icon={Keyboard}
        title={`Send Ctrl+Alt+Del to ${name}?`}
        verb="Send"
        run={async () => current.current?.sendCtrlAltDel()}
      >
        <p>Many guests reboot on it.</p>
      </DialogButton>
    </Remote>
  );
}

export function Screen({ guest }: OfGuest): VNode {
  if (!guest.permissions.includes(PERMISSION)) return <NotAllowed permission={PERMISSION} />;
  if (guest.screen !== "vnc")
    return (
      <Empty title="It has no VNC screen" icon={Monitor}>
        Add <code>{"<graphics type='vnc'><listen type='none'/></graphics>"}</code> to its devices.
      </Empty>
    );
  if (!isActive(guest))
    return (
      <Empty title="The guest is not running" icon={Monitor}>
        Its screen connects when it starts.
      </Empty>
    );
  return <VncScreen guest={guest} />;
}
