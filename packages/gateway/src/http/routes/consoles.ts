import type { Duplex } from "node:stream";
import { about } from "@virtbus/client/schemas";
import { childAt, childrenOf } from "@virtbus/conf";
// biome-ignore lint/style/noRestrictedImports: only virtbus's own folders
import { connectTo, systemError } from "@virtbus/host";
import {
  ConsoleFlag,
  DomainConsoles,
  DomainDisplay,
  DomainGraphics,
  OpenGraphicsFlag,
  virtError,
} from "@virtbus/protocol";
import * as v from "valibot";
import { domains, type Located, treeOf } from "../domain-kind.js";
import { streamed } from "../outputs.js";
import { flag, type Route, route } from "../route.js";
import { webSocket } from "../sockets.js";
import type { Visit } from "../visit.js";

/** The caller's role stands in for the screen's password, as it does for virt-manager on the host. */
async function openScreen(visit: Visit, dom: Located): Promise<Duplex> {
  const screens = childrenOf(childAt(await treeOf(visit, dom), "devices"), "graphics");
  const index = screens.findIndex(({ attributes }) => attributes.get("type") === "vnc");
  if (index < 0) throw virtError("OPERATION_INVALID", `domain '${dom.name}' has no VNC screen`);
  const request = { dom, index, flags: OpenGraphicsFlag.SKIP_AUTH };
  const { socket = "" } = await visit.call(DomainGraphics.domainOpenGraphicsFD, request, dom.hypervisor);
  const connection = await connectTo(socket).catch((error: unknown) => {
    throw systemError(`Cannot connect to the screen of '${dom.name}'`, error);
  });
  // Whoever relays it finds an error that came before in `errored`.
  return visit.hold(connection.on("error", () => {}));
}

export const consoleRoutes: Route[] = [
  route("GET", "/v1/domains/{uuid}/console", {
    ...{ operation: "openConsole", summary: "Open a domain's serial console, as a WebSocket" },
    needs: DomainConsoles.domainOpenConsole,
    query: {
      device: v.optional(about(v.string(), "The alias of a console other than the first.")),
      force: flag("Take it from whoever has it."),
    },
    output: webSocket,
    async handle({ visit, params, query }) {
      const dom = await domains.find(visit, params.uuid);
      const request = { dom, alias: query.device, flags: query.force ? ConsoleFlag.FORCE : 0 };
      return async () => (await visit.open(DomainConsoles.domainOpenConsole, request, dom.hypervisor)).stream;
    },
  }),
  route("GET", "/v1/domains/{uuid}/vnc", {
    ...{ operation: "openVnc", summary: "Open a domain's screen, as a WebSocket that carries VNC" },
    needs: DomainGraphics.domainOpenGraphicsFD,
    output: webSocket,
    async handle({ visit, params }) {
      const dom = await domains.find(visit, params.uuid);
      visit.require(DomainGraphics.domainOpenGraphicsFD, dom);
      return () => openScreen(visit, dom);
    },
  }),
  route("GET", "/v1/domains/{uuid}/screenshot", {
    ...{ operation: "getScreenshot", summary: "Take a picture of a domain's screen" },
    needs: DomainDisplay.domainScreenshot,
    output: streamed("image/*"),
    async handle({ visit, params }) {
      const dom = await domains.find(visit, params.uuid);
      const { reply, stream } = await visit.read(
        DomainDisplay.domainScreenshot,
        { dom, screen: 0, flags: 0 },
        dom.hypervisor,
      );
      return { stream, type: reply.text };
    },
  }),
];
