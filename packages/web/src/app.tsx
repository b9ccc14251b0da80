import { MutationCache, QueryCache, QueryClient, QueryClientProvider } from "@tanstack/preact-query";
import { ApiError } from "@virtbus/client";
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { clientFor, hasStatus, messageOf, type Session, SessionContext, TOKEN_KEY } from "./session.js";
import { Shell } from "./shell.js";
import { SignIn } from "./sign-in.js";
import { Loading } from "./ui/states.js";

type Phase =
  | { name: "resuming" }
  | { name: "out"; why?: string }
  | { name: "in"; session: Session; queries: QueryClient };

/** Each session has its own, so nothing that one caller read is shown to the next. */
function queriesOf({ signOut }: Session): QueryClient {
  const onError = (error: unknown): void => {
    if (hasStatus(error, 401)) signOut(messageOf(error));
  };
  // The browser's "offline" says nothing about a gateway on loopback.
  const networkMode = "always";
  // Chromium breaks off requests whenever a link of its host changes, as one does when a guest starts there.
  const retry = (failures: number, error: Error): boolean => failures < 2 && !(error instanceof ApiError);
  const queries: QueryClient = new QueryClient({
    queryCache: new QueryCache({ onError }),
    mutationCache: new MutationCache({ onError, onSettled: () => void queries.invalidateQueries() }),
    defaultOptions: { queries: { retry, retryDelay: 200, networkMode }, mutations: { networkMode } },
  });
  return queries;
}

export function App(): VNode {
  const [phase, setPhase] = useState<Phase>({ name: "resuming" });

  function signOut(why?: string): void {
    sessionStorage.removeItem(TOKEN_KEY);
    setPhase({ name: "out", why });
  }

  async function signIn(token: string): Promise<void> {
    const client = clientFor(token);
    const session = { client, caller: await client.whoami(), signOut };
    sessionStorage.setItem(TOKEN_KEY, token);
    setPhase({ name: "in", session, queries: queriesOf(session) });
  }

  useEffect(() => {
    const token = sessionStorage.getItem(TOKEN_KEY);
    if (token) signIn(token).catch((error: unknown) => signOut(messageOf(error)));
    else signOut();
  }, []);

  if (phase.name === "resuming") return <Loading />;
  if (phase.name === "out") return <SignIn signIn={signIn} why={phase.why} />;
  return (
    <SessionContext.Provider value={phase.session}>
      <QueryClientProvider client={phase.queries}>
        <Shell />
      </QueryClientProvider>
    </SessionContext.Provider>
  );
}
