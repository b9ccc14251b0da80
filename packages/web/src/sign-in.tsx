import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import { messageOf } from "./session.js";
import { Field } from "./ui/fields.js";
import { Alert } from "./ui/states.js";

export function SignIn({ signIn, why }: { signIn(token: string): Promise<void>; why?: string }): VNode {
  const [problem, setProblem] = useState(why);
  const [busy, setBusy] = useState(false);
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    document.title = "Sign in · virtbus";
    input.current?.focus();
  }, []);

  function submit(event: Event): void {
    event.preventDefault();
    const token = input.current?.value.trim() ?? "";
    if (!/^[!-~]+$/.test(token)) {
      setProblem("That is not a token: one has only ASCII characters, and no spaces.");
      return;
    }
    setBusy(true);
    signIn(token).catch((error: unknown) => {
      setProblem(messageOf(error));
      setBusy(false);
    });
  }

  return (
    <main class="sign-in">
      <form class="card" onSubmit={submit}>
        <img src="icon.svg" alt="" width="44" height="44" />
        <h1>Sign in to virtbus</h1>
        <Field label="Token">
          <input ref={input} type="password" name="token" autocomplete="current-password" required />
        </Field>
        {problem && <Alert>{problem}</Alert>}
        <button type="submit" class="primary" disabled={busy}>
          Sign in
        </button>
        <p class="quiet">Use a token of your OIDC provider, or make one on the host:</p>
        <code>virtbus token create NAME --role admin</code>
      </form>
    </main>
  );
}
