import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";

/** With `follow` it keeps its end in view, unless the reader has scrolled away from there. */
export function TextPane({
  label,
  text,
  follow = false,
}: {
  label: string;
  text: string;
  follow?: boolean;
}): VNode {
  const pane = useRef<HTMLElement>(null);
  const atEnd = useRef(follow);
  useLayoutEffect(() => {
    if (atEnd.current) pane.current?.scrollTo({ top: pane.current.scrollHeight });
  }, [text]);
  return (
    <section
      ref={pane}
      class="text-pane"
      aria-label={label}
      // biome-ignore lint/a11y/noNoninteractiveTabindex: the keyboard must be able to scroll it
      tabIndex={0}
      onScroll={({ currentTarget: { scrollTop, scrollHeight, clientHeight } }) => {
        atEnd.current = follow && scrollHeight - scrollTop - clientHeight < 8;
      }}
    >
      <pre>{text}</pre>
    </section>
  );
}
