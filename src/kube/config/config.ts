// The configuration for reaching a cluster, whether it comes from a kubeconfig, from flags or from a service account.
import { FatalError } from '../../basics/errors.ts';
import type { Login, PemSource } from '../auth/login.ts';

export type Variables = Record<string, string | undefined>;

/** A person waits for a subcommand and can answer a prompt. The sidecar runs unattended. */
export type Caller = 'sidecar' | 'subcommand';

/** What the command line says about where to find the configuration. */
export interface ConfigSources {
  caller: Caller;
  /** The file that `--kubeconfig` names. */
  file?: string;
  /** The file to read if KUBECONFIG is not set. */
  homeFile?: string;
  context?: string;
  server?: string;
  overrides?: ConfigOverrides;
}

/** The values of kubectl's flags, each under the name of the kubeconfig field that it replaces. */
export interface ConfigOverrides {
  context?: Record<string, unknown>;
  cluster?: Record<string, unknown>;
  user?: Record<string, unknown>;
}

export interface Route {
  server: URL;
  proxy: URL | undefined;
  /** The server's certificate must be valid for one of these names. The first is sent by SNI. */
  names: [string, ...string[]];
  isVerified: boolean;
  allowsHttp2: boolean;
  /** Returns the system's root certificates in PEM. They are slow to parse, so they are read only if needed. */
  systemRoots: () => string[];
}

export interface ClusterConfig {
  /** Where the configuration came from, for messages. */
  origin: string;
  route: Route;
  /** The CA that has signed the server's certificate. Without it, the system's roots are trusted. */
  authority: PemSource | undefined;
  clientCertificate: { cert: PemSource; key: PemSource } | undefined;
  login: Login | undefined;
  impersonation: Record<string, string[]>;
  /** The namespace of the kubeconfig's context, or of the pod. */
  namespace: string | undefined;
}

export class BadClusterConfig extends FatalError {}

/** `name` says where the address was given. */
export function parseServer(address: string, name: string, defaultScheme: 'http' | 'https'): URL {
  const withScheme = address.includes('://') ? address : `${defaultScheme}://${address}`;
  if (/^https?:/i.test(withScheme) && URL.canParse(withScheme)) return new URL(withScheme);
  throw new BadClusterConfig(`${name} is not an http or https URL; correct it`);
}

/** Returns the URL's host. An IPv6 address is returned without its brackets. */
export function hostOf(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}
