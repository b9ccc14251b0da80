import { about, Log, LogSource as SourceWord } from "@virtbus/client/schemas";
import { LogSource, Logs } from "@virtbus/protocol";
import * as v from "valibot";
import { listDomains } from "../domain-kind.js";
import { nameThenUuid } from "../kinds.js";
import { streamed } from "../outputs.js";
import { page, pageOf, pagingByName } from "../paging.js";
import { flag, type Route, route } from "../route.js";

const SOURCES = { process: LogSource.PROCESS, serial: LogSource.SERIAL, audit: LogSource.AUDIT };

export const logRoutes: Route[] = [
  route("GET", "/v1/logs", {
    ...{
      operation: "listLogs",
      summary: "List the domains whose logs the caller may read",
      needs: Logs.logRead,
    },
    query: pagingByName,
    output: pageOf(Log),
    async handle({ visit, query }) {
      const readable = (await listDomains(visit)).filter((dom) =>
        visit.permissionsOn(dom).includes(Logs.logRead.permission),
      );
      return page(query, readable, nameThenUuid, ({ uuid, name }) => ({
        name,
        domain: { uuid, name },
        sources: SourceWord.options,
      }));
    },
  }),
  route("GET", "/v1/logs/{name}", {
    ...{
      operation: "readLog",
      summary: "Read the log of a domain, which need no longer exist",
      needs: Logs.logRead,
    },
    query: {
      source: v.optional(about(SourceWord, "By default the process's log, and then the serial one.")),
      follow: flag("Go on as the log grows."),
    },
    output: streamed("text/plain; charset=utf-8"),
    handle({ visit, params: { name }, query: { source, follow } }) {
      const sources = source ? [SOURCES[source]] : [LogSource.PROCESS, LogSource.SERIAL];
      return visit.read(Logs.logRead, { name, sources, follow });
    },
  }),
];
