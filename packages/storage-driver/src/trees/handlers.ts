import type { CallContext } from "@virtbus/bus";
import type { FilesystemPools, Handlers } from "@virtbus/protocol";
import { serveStream } from "../serve-stream.js";
import type { FsPools } from "./fs-pools.js";
import type { Items } from "./items.js";

export function fsPoolHandlers(pools: FsPools, items: Items): Handlers<typeof FilesystemPools, CallContext> {
  return {
    fsPoolList: () => ({ pools: pools.all() }),
    fsPoolCreate: ({ name, path }) => pools.create(name, path),
    fsPoolForget: ({ name }) => pools.forget(name),
    fsItemList: async ({ name }) => ({ items: await items.list(name) }),
    fsItemLookup: (request) => items.find(request),
    fsItemCreate: (request) => items.create(request),
    fsItemClone: ({ source, target }) => items.clone(source, target),
    fsItemFill: (request, { stream }) =>
      serveStream(stream(), (begin) => items.fill(request, stream(), begin)),
    fsItemDelete: (request) => items.delete(request),
  };
}
