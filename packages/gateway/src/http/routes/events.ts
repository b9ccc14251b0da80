import { about, count, ResourceEvent, uuid } from "@virtbus/client/schemas";
import * as v from "valibot";
import { EventStream } from "../event-stream.js";
import { streamed } from "../outputs.js";
import { problemOf } from "../problems.js";
import { type Route, route } from "../route.js";

export const eventsRoute: Route = route("GET", "/v1/events", {
  operation: "followEvents",
  summary: "Follow, as server-sent events, what happens to all that the caller may see",
  needs: "a token",
  query: {
    kind: v.optional(ResourceEvent.entries.kind),
    uuid: v.optional(about(uuid, "Only the events of this object.")),
    after: v.optional(about(v.string(), "The id to resume from, unless the header Last-Event-ID has one.")),
    recent: v.optional(about(count, "If it does not resume, begin with up to this many past events.")),
  },
  output: streamed("text/event-stream", ResourceEvent),
  handle({ visit: { journal, identity }, query, headers }) {
    const { rights } = identity;
    const lastId = headers["last-event-id"]?.toString() || query.after;
    const stream = new EventStream(
      journal,
      lastId,
      ({ event, subject: { permission, target } }) =>
        event.kind === (query.kind ?? event.kind) &&
        event.uuid === (query.uuid?.toLowerCase() ?? event.uuid) &&
        (rights.everywhere(permission) || (target !== undefined && rights.on(permission, target))),
      query.recent,
    );
    stream.once(
      "close",
      identity.onEnd((why) => stream.finish(problemOf(why))),
    );
    return { stream };
  },
});
