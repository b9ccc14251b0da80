import {
  DomainSaving,
  type Handlers,
  lookUpParam,
  type SavingWithParams,
  type TypedParam,
  virtError,
} from "@virtbus/protocol";
import type { GatewayContext } from "../router.js";

function fieldsOf(params: TypedParam[]): { path?: string; xml?: string } {
  return Object.fromEntries(params.map((given) => lookUpParam({ file: "path", dxml: "xml" }, given, "text")));
}

export const saveParamsHandlers: Handlers<typeof SavingWithParams, GatewayContext> = {
  async domainSaveParams({ dom, params, flags }, { forward }) {
    const { path, xml } = fieldsOf(params);
    if (path !== undefined) await forward(DomainSaving.domainSaveFlags, { dom, path, xml, flags });
    else if (xml === undefined) await forward(DomainSaving.domainManagedSave, { dom, flags });
    else
      throw virtError("ARGUMENT_UNSUPPORTED", "a managed save takes no XML: define its image's afterwards");
  },

  domainRestoreParams({ params, flags }, { forward }) {
    const { path, xml } = fieldsOf(params);
    if (path === undefined) throw virtError("INVALID_ARG", "missing path to restore from");
    return forward(DomainSaving.domainRestoreFlags, { path, xml, flags });
  },
};
