export { startLogd } from "./service.js";
