import { SquareTerminal } from "lucide-preact";
import type { VNode } from "preact";
import { Empty, NotAllowed } from "../ui/states.js";
import { isActive, type OfGuest } from "./lifecycle.js";
import { type Opening, Remote, type Viewer } from "./remote.js";

const PERMISSION = "domain:open_device";
/** A paste goes in pieces, since the gateway limits the size of a message. */
const PIECE_BYTES = 64 * 1024;

async function openTerminal(uuid: string, { client, element, force, onConnect }: Opening): Promise<Viewer> {
  const [{ Terminal }, { FitAddon }] = await Promise.all([
    import("@xterm/xterm"),
    import("@xterm/addon-fit"),
  ]);
  const socket = await client.domains.console(uuid, WebSocket, { force });
  const { fontFamily, backgroundColor: background } = getComputedStyle(element);
  const terminal = new Terminal({
    fontFamily,
    fontSize: 14,
    lineHeight: 1.2,
    scrollback: 5000,
    theme: { background },
  });
  const fit = new FitAddon();
  const watch = new ResizeObserver(() => fit.fit());
  terminal.loadAddon(fit);
  terminal.open(element);
  watch.observe(element);

  socket.binaryType = "arraybuffer";
  socket.addEventListener("message", ({ data }) => terminal.write(new Uint8Array(data)));
  socket.addEventListener("open", () => {
    onConnect();
    terminal.focus();
  });
  terminal.onData((text) => {
    const bytes = new TextEncoder().encode(text);
    for (let at = 0; at < bytes.length && socket.readyState === WebSocket.OPEN; at += PIECE_BYTES)
      socket.send(bytes.subarray(at, at + PIECE_BYTES));
  });
  return {
    socket,
    dispose() {
      socket.close();
      watch.disconnect();
      terminal.dispose();
    },
  };
}

export function SerialTerminal({ guest }: OfGuest): VNode {
  if (!guest.permissions.includes(PERMISSION)) return <NotAllowed permission={PERMISSION} />;
  if (!guest.console) return <Empty title="It has no serial console" icon={SquareTerminal} />;
  if (!isActive(guest))
    return (
      <Empty title="The guest is not running" icon={SquareTerminal}>
        Its terminal connects when it starts.
      </Empty>
    );
  return (
    <Remote
      title="Terminal"
      hint="Press Enter for a prompt."
      open={(opening) => openTerminal(guest.uuid, opening)}
    />
  );
}
