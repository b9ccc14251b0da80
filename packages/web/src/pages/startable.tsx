import type { Network, Pool, VirtbusClient } from "@virtbus/client";
import { Play, Square, Trash2 } from "lucide-preact";
import type { ComponentChildren, VNode } from "preact";
import { useMay } from "../queries.js";
import { ActionButton, DialogButton } from "../ui/actions.js";
import { Badge, Card } from "../ui/parts.js";

const KINDS = {
  networks: {
    permission: "network",
    stopping: "Guests on it lose their connection.",
    deleting: "Its definition is lost, and guests that use it cannot start.",
  },
  pools: {
    permission: "storage_pool",
    stopping: "Its volumes stay as they are, but guests that use them cannot start.",
    deleting: "Its definition is lost. Its volumes stay where they are.",
  },
} satisfies Partial<Record<keyof VirtbusClient, object>>;

interface Props {
  kind: keyof typeof KINDS;
  object: Network | Pool;
  /** More that can be done while it is active. */
  actions?: ComponentChildren;
  children: ComponentChildren;
}

/** A network or a pool. */
export function StartableCard({ kind, object: { uuid, name, active }, actions, children }: Props): VNode {
  const { permission, stopping, deleting } = KINDS[kind];
  const mayEver = useMay();
  const may = (action: string): boolean => mayEver(`${permission}:${action}`);
  return (
    <Card
      title={name}
      status={<Badge tone={active ? "good" : "off"}>{active ? "Active" : "Inactive"}</Badge>}
      actions={
        <>
          {active && actions}
          {active && may("stop") && (
            <DialogButton
              label="Stop"
              icon={Square}
              title={`Stop ${name}?`}
              destructive
              run={(client) => client[kind].destroy(uuid)}
            >
              <p>{stopping}</p>
            </DialogButton>
          )}
          {!active && may("start") && (
            <ActionButton label="Start" icon={Play} run={(client) => client[kind].start(uuid)} />
          )}
          {!active && may("delete") && (
            <DialogButton
              label="Delete"
              icon={Trash2}
              title={`Delete ${name}?`}
              destructive
              run={(client) => client[kind].delete(uuid)}
            >
              <p>{deleting}</p>
            </DialogButton>
          )}
        </>
      }
    >
      {children}
    </Card>
  );
}
