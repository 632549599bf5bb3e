// This folder holds the ways of logging in to the API server: tokens, passwords, client certificates, OIDC and exec
// plugins. `kube/config` chooses a `Login` from the kubeconfig, and the client asks it for credentials.
//
// This file has that interface, and the helpers that all logins share.
import { getSystemErrorMap } from 'node:util';
import { FatalError, messageOf } from '../../basics/errors.ts';
import { isRecord, readTextFile } from '../../basics/text.ts';

/** A client certificate and its key, both in PEM. */
export interface KeyPair {
  cert: string;
  key: string;
}

export interface LoginResult {
  authorization?: string;
  keyPair?: KeyPair;
  /** When the credentials expire, on the scale of `Date.now()`. */
  expiresAt?: number;
  /** A reason why the server may reject the credentials. */
  warning?: string;
}

export interface Login {
  credentials(): LoginResult | Promise<LoginResult>;
  /** Drops the cached credentials, because the server has rejected them. */
  forget?(): void;
}

/** Where a certificate or a key is. `name` is the kubeconfig's field, for messages. */
export type PemSource = { name: string; file: string } | { base64: string };

export function readPem(source: PemSource): string {
  return 'file' in source
    ? readNamedFile(source.name, source.file)
    : Buffer.from(source.base64, 'base64').toString();
}

export function readNamedFile(name: string, path: string): string {
  try {
    return readTextFile(path);
  } catch (error) {
    throw new FatalError(`cannot read ${name} ${path}: ${systemMessageOf(error)}`);
  }
}

/** Returns the text of a system error, such as "permission denied", without the name of the system call. */
export function systemMessageOf(error: unknown): string {
  const errno = isRecord(error) ? error.errno : undefined;
  const [, message] = (typeof errno === 'number' ? getSystemErrorMap().get(errno) : undefined) ?? [];
  return message ?? messageOf(error);
}

/** Checks and encodes a header's value. Node.js sends one byte for each character, but the server reads UTF-8. */
export function headerValue(text: string, name: string): string {
  const value = text.trim();
  if (/(?!\t)\p{Cc}/u.test(value))
    throw new FatalError(`${name} has a line break or a control character in it`);
  return Buffer.from(value).toString('latin1');
}
