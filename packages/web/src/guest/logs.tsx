import type { LogSource } from "@virtbus/client";
import { ScrollText } from "lucide-preact";
import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { useVisible } from "../browser.js";
import { words } from "../format.js";
import { messageOf, useSession } from "../session.js";
import { Segments } from "../ui/fields.js";
import { Card } from "../ui/parts.js";
import { Empty, Failure, NotAllowed } from "../ui/states.js";
import { TextPane } from "../ui/text-pane.js";
import type { OfGuest } from "./lifecycle.js";

const PERMISSION = "domain:read_secure";
const SOURCES: LogSource[] = ["serial", "process", "audit"];
/** The end of a log is what matters, and all of it would make the page slow. */
const KEPT_CHARACTERS = 200_000;
// biome-ignore lint/suspicious/noControlCharactersInRegex: these are what a guest writes for a terminal
const CONTROLS = /\x1b\[[0-?]*[ -/]*[@-~]|\x1b.|[\x00-\x08\x0b-\x1f]/g;

function LogText({ guest: { name, state }, source }: OfGuest & { source: LogSource }): VNode {
  const { client } = useSession();
  const visible = useVisible();
  const [text, setText] = useState("");
  const [failure, setFailure] = useState<unknown>(undefined);
  const [attempt, setAttempt] = useState(0);

  useEffect(() => {
    if (!visible) return undefined;
    const stop = new AbortController();
    const follow = async (): Promise<void> => {
      let all = "";
      for await (const piece of client.logs.read(name, { source, follow: true, signal: stop.signal })) {
        all = (all + piece).slice(-KEPT_CHARACTERS);
        setText(all);
      }
    };
    setFailure(undefined);
    follow().catch((error: unknown) => stop.signal.aborted || setFailure(error));
    return () => stop.abort();
  }, [name, state, visible, attempt]);

  if (failure) return <Failure message={messageOf(failure)} retry={() => setAttempt(attempt + 1)} />;
  if (!text) return <Empty title="Nothing is logged yet" icon={ScrollText} />;
  return <TextPane label={`${words(source)} log`} text={text.replace(CONTROLS, "")} follow />;
}

export function Logs({ guest }: OfGuest): VNode {
  const [source, setSource] = useState<LogSource>("serial");
  if (!guest.permissions.includes(PERMISSION)) return <NotAllowed permission={PERMISSION} />;
  return (
    <Card
      title="Logs"
      actions={
        <Segments
          label="Log"
          name="log"
          options={SOURCES}
          textOf={words}
          value={source}
          onChange={setSource}
        />
      }
    >
      <LogText key={source} guest={guest} source={source} />
    </Card>
  );
}
