import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";

interface Titled {
  title: string;
  /** Beside the title. */
  status?: ComponentChildren;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Page({ title, status, actions, children }: Titled): VNode {
  useEffect(() => {
    document.title = `${title} · virtbus`;
  }, [title]);
  return (
    <>
      <div class="heading">
        <h1>{title}</h1>
        {status}
        <div class="actions">{actions}</div>
      </div>
      {children}
    </>
  );
}

export function Card({ title, status, actions, children }: Titled): VNode {
  return (
    <section class="card" aria-label={title}>
      <div class="heading">
        <h2>{title}</h2>
        {status}
        <div class="actions">{actions}</div>
      </div>
      {children}
    </section>
  );
}

export type Tone = "good" | "warn" | "bad" | "off";

export function Badge({ tone, children }: { tone: Tone; children: string }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

/** Those without a value are left out. */
export function Facts({ facts }: { facts: Record<string, ComponentChildren> }): VNode {
  const known = Object.entries(facts).filter(([, value]) => value);
  return (
    <dl class="facts">
      {known.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** A bar beside the figure that it shows. */
export function Meter({ share, children }: { share: number; children: string }): VNode {
  return (
    <span class="meter">
      <span aria-hidden="true">
        <span style={{ width: `${Math.min(100, 100 * share || 0)}%` }} />
      </span>
      {children}
    </span>
  );
}
