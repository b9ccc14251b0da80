import { CircleAlert, Info, X } from "lucide-preact";
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";

interface Notice {
  id: number;
  text: string;
  failure: boolean;
}

const SHOWN_MS = 5000;

let lastId = 0;
let show: ((notice: Notice) => void) | undefined;

/** A failure stays until it is dismissed. */
export function notify(text: string, failure: boolean = false): void {
  show?.({ id: ++lastId, text, failure });
}

export function Notices(): VNode {
  const [notices, setNotices] = useState<Notice[]>([]);
  const dismiss = (gone: Notice): void => setNotices((all) => all.filter((notice) => notice !== gone));
  useEffect(() => {
    show = (notice) => {
      setNotices((all) => [...all, notice]);
      if (!notice.failure) setTimeout(() => dismiss(notice), SHOWN_MS);
    };
    return () => {
      show = undefined;
    };
  }, []);
  return (
    <div class="notices" aria-live="polite">
      {notices.map((notice) => (
        <div key={notice.id} class={notice.failure ? "card failure" : "card"}>
          {notice.failure ? <CircleAlert /> : <Info />}
          <span>{notice.text}</span>
          <button type="button" class="plain" aria-label="Dismiss" onClick={() => dismiss(notice)}>
            <X />
          </button>
        </div>
      ))}
    </div>
  );
}
