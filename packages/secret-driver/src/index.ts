export { type SecretSettings, startSecretDriver } from "./service.js";
