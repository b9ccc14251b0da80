import { ApiError, type Caller, VirtbusClient } from "@virtbus/client";
import { createContext } from "preact";
import { useContext } from "preact/hooks";

/** Someone who is signed in. */
export interface Session {
  client: VirtbusClient;
  caller: Caller;
  /** `why` is shown on the sign-in page. */
  signOut(why?: string): void;
}

/** In sessionStorage, so that it outlives a reload, but not the tab. */
export const TOKEN_KEY = "virtbus.token";

export const SessionContext = createContext<Session | undefined>(undefined);

export function useSession(): Session {
  const session = useContext(SessionContext);
  if (!session) throw new Error("nobody is signed in");
  return session;
}

/** The API is beside the page, also behind a proxy that gives both a prefix. */
export function clientFor(token: string): VirtbusClient {
  return new VirtbusClient({ url: new URL(".", location.href), token });
}

export function hasStatus(error: unknown, status: number): boolean {
  return error instanceof ApiError && error.status === status;
}

export function messageOf(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  // That is how fetch fails, in words that differ with the browser.
  if (error instanceof TypeError && /fetch|network|load failed/i.test(message))
    return "The gateway does not answer.";
  return message.charAt(0).toUpperCase() + message.slice(1);
}
