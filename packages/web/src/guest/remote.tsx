import type { VirtbusClient } from "@virtbus/client";
import { Maximize, PlugZap } from "lucide-preact";
import type { ComponentChildren, VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { messageOf, useSession } from "../session.js";
import { Badge, Card } from "../ui/parts.js";
import { Alert } from "../ui/states.js";

/** The close code for a console that someone else has. */
const IN_USE = 4409;

/** What shows a guest's terminal or screen, and takes its keys. */
export interface Viewer {
  socket: WebSocket;
  /** Called when the keyboard leaves with Ctrl held down. */
  release?(): void;
  dispose(): void;
}

export interface Opening {
  client: VirtbusClient;
  element: HTMLElement;
  /** The user wants it even if someone else has it. */
  force: boolean;
  onConnect(): void;
}

type Link = { state: "connecting" | "connected" } | { state: "closed"; why: string; inUse?: boolean };

const BADGES = {
  connecting: <Badge tone="warn">Connecting</Badge>,
  connected: <Badge tone="good">Connected</Badge>,
  closed: <Badge tone="off">Disconnected</Badge>,
};

interface Props {
  title: string;
  hint?: string;
  open(opening: Opening): Promise<Viewer>;
  /** More buttons, for while it is connected. */
  children?: ComponentChildren;
}

/** The frame around a terminal or a screen, which is connected for as long as it is shown. */
export function Remote({ title, hint, open, children }: Props): VNode {
  const { client } = useSession();
  const stage = useRef<HTMLDivElement>(null);
  const exit = useRef<HTMLButtonElement>(null);
  const [link, setLink] = useState<Link>({ state: "connecting" });
  const [attempt, setAttempt] = useState({ force: false });

  useEffect(() => {
    const element = stage.current;
    if (!element) return undefined;
    const stop = new AbortController();
    const { signal } = stop;
    const report = (next: Link): void => void (signal.aborted || setLink(next));
    const listen = ({ socket, release }: Viewer): void => {
      socket.addEventListener("close", ({ code, reason }) => {
        const inUse = code === IN_USE && /console session/.test(reason);
        report({
          state: "closed",
          inUse,
          why: inUse ? "Someone else has this console." : messageOf(reason || "the connection has ended."),
        });
      });
      // Every other key is the guest's, Tab too.
      const leave = (event: KeyboardEvent): void => {
        if (!event.ctrlKey || event.altKey || (event.key !== "]" && event.code !== "BracketRight")) return;
        event.preventDefault();
        event.stopPropagation();
        release?.();
        exit.current?.focus();
      };
      element.addEventListener("keydown", leave, { capture: true, signal });
    };
    report({ state: "connecting" });
    const opened = open({ client, element, ...attempt, onConnect: () => report({ state: "connected" }) });
    opened.then(listen, (error: unknown) => report({ state: "closed", why: messageOf(error) }));
    return () => {
      stop.abort();
      opened.then(({ dispose }) => dispose()).catch(() => {});
    };
  }, [attempt]);

  const actions = (
    <>
      {link.state === "connected" && children}
      <button ref={exit} type="button" onClick={() => stage.current?.requestFullscreen()}>
        <Maximize />
        Full screen
      </button>
    </>
  );
  return (
    <Card title={title} status={<span role="status">{BADGES[link.state]}</span>} actions={actions}>
      {link.state === "closed" && (
        <Alert>
          <span>{link.why}</span>
          <button type="button" onClick={() => setAttempt({ force: link.inUse === true })}>
            <PlugZap />
            {link.inUse ? "Take it over" : "Reconnect"}
          </button>
        </Alert>
      )}
      <div ref={stage} class="stage" />
      <p class="footnote">
        {hint} <kbd>Ctrl</kbd> + <kbd>]</kbd> takes the keyboard back.
      </p>
    </Card>
  );
}
