// The flags for a certificate that the user provides, in place of the one that the gate makes.
import { X509Certificate } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Command } from 'commander';
import { messageOf } from '../basics/errors.ts';
import type { ProvidedCertificate } from '../gate/manifests.ts';
import { FlagSet } from './flag-set.ts';
import * as parse from './values.ts';

/** Gives only the file's certificates, so that a private key beside them is never printed. */
export const authoritiesFile: parse.Parser<string> = (path) => {
  let found: string[];
  try {
    const blocks = readFileSync(path, 'utf8').match(/-----BEGIN CERTIFICATE-----[^]*?(-----END[^\n]*|$)/g);
    found = (blocks ?? []).map((pem) => new X509Certificate(pem).toString());
  } catch (error) {
    return parse.refuse(`It cannot be read as certificates in PEM: ${messageOf(error)}`);
  }
  return found.join('') || parse.refuse('Use a file with certificates in PEM, such as ca.crt.');
};

/** The result gives undefined if the gate is to make its own certificate. */
export function declareCertificate(command: Command): () => ProvidedCertificate | undefined {
  const flags = new FlagSet(command, 'Certificate:');
  // prettier-ignore
  const { secret, authorities } = {
    secret: flags.optional('--tls-secret <name>', parse.secretName, "a Secret with the gate's tls.crt and tls.key, for csi-capacity-gate.NAMESPACE.svc (default: the gate makes its own)"),
    authorities: flags.optional('--certificate-authority <file>', authoritiesFile, 'the authority of that certificate, with which the API server and the second scheduler verify it'),
  };
  return () => {
    if (secret.value !== undefined && authorities.value !== undefined)
      return { secretName: secret.value, authorities: authorities.value };
    if ((secret.value ?? authorities.value) === undefined) return undefined;
    command.error('error: give --tls-secret and --certificate-authority together');
  };
}
