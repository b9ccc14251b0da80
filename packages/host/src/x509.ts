import { createPrivateKey, KeyObject, randomBytes, webcrypto } from "node:crypto";
import { isIP } from "node:net";

/** In PEM. */
export interface KeyAndCertificate {
  key: string;
  cert: string;
}

export type Purpose =
  | { kind: "authority" }
  | { kind: "server"; names: string[]; issuer: KeyAndCertificate }
  | { kind: "client"; issuer: KeyAndCertificate };

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };
/** A client whose clock is a little behind must not find its new certificate not valid yet. */
const CLOCK_SKEW_MS = 3_600_000;

function signingKeyOf({ key }: KeyAndCertificate): Promise<webcrypto.CryptoKey> {
  const der = createPrivateKey(key).export({ type: "pkcs8", format: "der" });
  return webcrypto.subtle.importKey("pkcs8", der, ALGORITHM, false, ["sign"]);
}

/** Makes a key, and a certificate that libvirt's clients and browsers accept for the purpose. */
export async function certify(name: string, expires: Date, purpose: Purpose): Promise<KeyAndCertificate> {
  // The library needs this first. Both are large, and only few commands get here.
  await import("reflect-metadata");
  const x509 = await import("@peculiar/x509");
  const keys = await webcrypto.subtle.generateKey(ALGORITHM, true, ["sign", "verify"]);
  const subject = new x509.Name([{ O: ["virtbus"] }, { CN: [{ utf8String: name }] }]);
  const issuer = purpose.kind === "authority" ? undefined : new x509.X509Certificate(purpose.issuer.cert);
  const { serverAuth, clientAuth } = x509.ExtendedKeyUsage;
  const extensions = [
    new x509.BasicConstraintsExtension(!issuer, issuer ? undefined : 0, true),
    await x509.SubjectKeyIdentifierExtension.create(keys.publicKey),
    await x509.AuthorityKeyIdentifierExtension.create(issuer?.publicKey ?? keys.publicKey),
    // A leaf states no key usage, because libvirt wants one there that an elliptic key cannot have.
    issuer
      ? new x509.ExtendedKeyUsageExtension([purpose.kind === "server" ? serverAuth : clientAuth])
      : new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign | x509.KeyUsageFlags.cRLSign, true),
    ...(purpose.kind === "server"
      ? [
          new x509.SubjectAlternativeNameExtension(
            purpose.names.map((value) => ({ type: isIP(value) ? "ip" : "dns", value })),
          ),
        ]
      : []),
  ];
  const certificate = await x509.X509CertificateGenerator.create({
    serialNumber: `01${randomBytes(15).toString("hex")}`,
    subject,
    issuer: issuer?.subjectName ?? subject,
    notBefore: new Date(Date.now() - CLOCK_SKEW_MS),
    notAfter: expires,
    extensions,
    publicKey: keys.publicKey,
    signingKey: purpose.kind === "authority" ? keys.privateKey : await signingKeyOf(purpose.issuer),
    signingAlgorithm: ALGORITHM,
  });
  return {
    key: KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }).toString(),
    cert: `${certificate.toString("pem")}\n`,
  };
}
