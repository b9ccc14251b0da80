import { useQuery } from "@tanstack/preact-query";
import { Pencil } from "lucide-preact";
import type { VNode } from "preact";
import { useRead } from "../queries.js";
import { useSession } from "../session.js";
import { DialogButton } from "../ui/actions.js";
import { textIn, XmlField } from "../ui/fields.js";
import { Card } from "../ui/parts.js";
import { Loaded } from "../ui/states.js";
import { TextPane } from "../ui/text-pane.js";
import { isActive, type OfGuest } from "./lifecycle.js";

function Editor({ guest }: OfGuest): VNode {
  const { domains } = useSession().client;
  const xml = useQuery({
    queryKey: ["editing", guest.uuid],
    // With its passwords, which would otherwise be lost when it is put back.
    queryFn: () => domains.xml(guest.uuid, { stored: true, secrets: true }),
    ...{ staleTime: "static", gcTime: 0 },
  });
  return (
    <>
      <Loaded query={xml}>{(text) => <XmlField initial={text} />}</Loaded>
      {isActive(guest) && <p class="quiet">Changes hold from the guest's next start.</p>}
    </>
  );
}

export function Definition({ guest }: OfGuest): VNode {
  const { uuid, name, persistent, permissions } = guest;
  const editable =
    persistent && ["domain:write", "domain:read_secure"].every((one) => permissions.includes(one));
  const edit = (
    <DialogButton
      label="Edit"
      icon={Pencil}
      title={`Edit ${name}`}
      verb="Save"
      run={({ domains }, form) => domains.redefine(uuid, textIn(form, "xml"))}
    >
      <Editor guest={guest} />
    </DialogButton>
  );
  return (
    <Card title={persistent ? "Stored definition" : "Definition"} actions={editable && edit}>
      <Loaded
        query={useRead(["domain", uuid, "xml"], ({ domains }) => domains.xml(uuid, { stored: persistent }))}
      >
        {(xml) => <TextPane label="Domain XML" text={xml} />}
      </Loaded>
    </Card>
  );
}
