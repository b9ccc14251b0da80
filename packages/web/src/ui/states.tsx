import type { UseQueryResult } from "@tanstack/preact-query";
import { CircleAlert, Inbox, LoaderCircle, Lock, type LucideIcon } from "lucide-preact";
import type { ComponentChildren, VNode } from "preact";
import { hasStatus, messageOf } from "../session.js";

export function Spinner(): VNode {
  return <LoaderCircle class="spinner" />;
}

export function Loading(): VNode {
  return (
    <div class="state quiet" role="status">
      <Spinner />
      Loading…
    </div>
  );
}

export function Alert({ children }: { children: ComponentChildren }): VNode {
  return (
    <div class="alert" role="alert">
      <CircleAlert />
      <div>{children}</div>
    </div>
  );
}

export function Failure({ message, retry }: { message: string; retry(): unknown }): VNode {
  return (
    <Alert>
      <span>{message}</span>
      <button type="button" onClick={() => retry()}>
        Try again
      </button>
    </Alert>
  );
}

export function Empty({
  title,
  icon: Icon = Inbox,
  children,
}: {
  title: string;
  icon?: LucideIcon;
  children?: ComponentChildren;
}): VNode {
  return (
    <div class="state">
      <Icon />
      <strong>{title}</strong>
      {children && <div class="quiet">{children}</div>}
    </div>
  );
}

export function NotAllowed({ permission }: { permission: string }): VNode {
  return (
    <Empty title="Your role does not allow this" icon={Lock}>
      It needs the permission <code>{permission}</code>.
    </Empty>
  );
}

/** What a query has read. After a failure that stays, below the reason, unless the object is gone. */
export function Loaded<Data>({
  query: { data, error, refetch },
  children,
}: {
  query: UseQueryResult<Data>;
  children(data: Data): ComponentChildren;
}): VNode {
  if (!error && data === undefined) return <Loading />;
  return (
    <>
      {error && <Failure message={messageOf(error)} retry={refetch} />}
      {data !== undefined && !hasStatus(error, 404) && children(data)}
    </>
  );
}
