import { useQueryClient } from "@tanstack/preact-query";
import type { ResourceEvent } from "@virtbus/client";
import { useEffect, useRef, useState } from "preact/hooks";
import { useVisible } from "./browser.js";
import { messageOf, useSession } from "./session.js";

const KEPT = 200;
/** Events come in bursts, and one reading serves them all. */
const SETTLE_MS = 100;

export interface Feed {
  link: "waiting" | "live" | "offline";
  /** The newest first. */
  events: ResourceEvent[];
}

/** Follows the gateway's events, and has what they outdate read again. A query's key begins with its kind. */
export function useFeed(): Feed {
  const { client, signOut } = useSession();
  const queries = useQueryClient();
  const visible = useVisible();
  const [link, setLink] = useState<Feed["link"]>("waiting");
  const [events, setEvents] = useState<ResourceEvent[]>([]);
  const lastId = useRef<string | undefined>(undefined);

  useEffect(() => {
    if (!visible) return undefined;
    const stop = new AbortController();
    const due = new Set<string>();
    const outdate = (kind: string): void => {
      if (due.has(kind)) return;
      due.add(kind);
      setTimeout(() => {
        due.delete(kind);
        void queries.invalidateQueries({ queryKey: [kind] });
      }, SETTLE_MS);
    };
    const follow = async (): Promise<void> => {
      for await (const event of client.events({ after: lastId.current, recent: KEPT, signal: stop.signal })) {
        if (event.kind === "stream") {
          setLink(event.type === "interrupted" ? "offline" : "live");
          if (event.type !== "interrupted") void queries.invalidateQueries();
          continue;
        }
        lastId.current = event.id;
        setEvents((earlier) => [event, ...earlier].slice(0, KEPT));
        outdate(event.kind);
      }
    };
    follow().catch((error: unknown) => signOut(messageOf(error)));
    return () => stop.abort();
  }, [visible]);

  return { link, events };
}
