import { about } from "@virtbus/client/schemas";
import { ConsoleFlag, DomainConsoles, DomainDisplay } from "@virtbus/protocol";
import * as v from "valibot";
import { domains } from "../domain-kind.js";
import { streamed } from "../outputs.js";
import { flag, type Route, route } from "../route.js";
import { webSocket } from "../sockets.js";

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
