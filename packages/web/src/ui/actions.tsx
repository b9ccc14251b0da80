import { useMutation } from "@tanstack/preact-query";
import type { VirtbusClient } from "@virtbus/client";
import type { LucideIcon } from "lucide-preact";
import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef, useState } from "preact/hooks";
import { messageOf, useSession } from "../session.js";
import { notify } from "./notices.js";
import { Alert, Spinner } from "./states.js";

interface Look {
  label: string;
  icon: LucideIcon;
  primary?: boolean;
}

/** Does its work at once. */
export function ActionButton({
  label,
  icon: Icon,
  primary,
  run,
}: Look & { run(client: VirtbusClient): Promise<unknown> }): VNode {
  const { client } = useSession();
  const { mutate, isPending } = useMutation({
    mutationFn: () => run(client),
    onError: (error) => notify(messageOf(error), true),
  });
  return (
    // Not `disabled`, which would take the keyboard's focus away.
    <button
      type="button"
      class={primary ? "primary" : undefined}
      aria-disabled={isPending}
      onClick={() => isPending || mutate()}
    >
      {isPending ? <Spinner /> : <Icon />}
      {label}
    </button>
  );
}

interface Question {
  title: string;
  /** The words on the button that does it. */
  verb: string;
  /** It loses something, so the keyboard begins on "Cancel". */
  destructive?: boolean;
  run(client: VirtbusClient, form: FormData): Promise<unknown>;
  children: ComponentChildren;
}

function Dialog({ title, verb, destructive, run, children, onClose }: Question & { onClose(): void }): VNode {
  const { client } = useSession();
  const dialog = useRef<HTMLDialogElement>(null);
  const titleId = useId();
  const close = (): void => dialog.current?.close();
  const { mutate, isPending, error } = useMutation({
    mutationFn: (form: FormData) => run(client, form),
    onSuccess: close,
    // The work goes on if the dialog is closed, and its failure must still be told.
    onError: (failure) => dialog.current?.open || notify(messageOf(failure), true),
  });
  useLayoutEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} class="card" aria-labelledby={titleId} onClose={onClose}>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          if (!isPending) mutate(new FormData(event.currentTarget));
        }}
      >
        <h2 id={titleId}>{title}</h2>
        {children}
        {error && <Alert>{messageOf(error)}</Alert>}
        <div class="actions">
          <button type="button" onClick={close}>
            {isPending ? "Hide" : "Cancel"}
          </button>
          <button type="submit" class={destructive ? "danger" : "primary"} aria-disabled={isPending}>
            {isPending && <Spinner />}
            {verb}
          </button>
        </div>
      </form>
    </dialog>
  );
}

/** Asks first: for a confirmation, or for the fields among its children. */
export function DialogButton({
  label,
  icon: Icon,
  primary,
  verb = label,
  ...question
}: Look & Omit<Question, "verb"> & { verb?: string }): VNode {
  const [open, setOpen] = useState(false);
  return (
    <>
      <button
        type="button"
        class={primary ? "primary" : undefined}
        aria-haspopup="dialog"
        onClick={() => setOpen(true)}
      >
        <Icon />
        {label}
      </button>
      {open && <Dialog {...question} verb={verb} onClose={() => setOpen(false)} />}
    </>
  );
}
