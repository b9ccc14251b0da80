import { useEffect, useState } from "preact/hooks";

function useReading<Value>(target: EventTarget, event: string, read: () => Value): Value {
  const [value, setValue] = useState(read);
  useEffect(() => {
    const update = (): void => setValue(read());
    update();
    target.addEventListener(event, update);
    return () => target.removeEventListener(event, update);
  }, []);
  return value;
}

/** The steps of the address after "#/". They are words and UUIDs, and never users' names. */
export function usePath(): string[] {
  return useReading(window, "hashchange", () => location.hash)
    .split("/")
    .slice(1);
}

export const linkTo = (...steps: string[]): string => `#/${steps.join("/")}`;

/** A browser has six connections to a site for all its tabs, so one that is hidden must hold no stream open. */
export function useVisible(): boolean {
  return useReading(document, "visibilitychange", () => !document.hidden);
}
