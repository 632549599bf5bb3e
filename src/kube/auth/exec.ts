// Logs in through an exec plugin, by client-go's rules.
import { isatty } from 'node:tty';
import { codeOf } from '../../basics/errors.ts';
import type { Variables } from '../config/config.ts';
import { ConfigFields } from '../config/fields.ts';
import { checkedKeyPair } from './certificates.ts';
import { type Login, type LoginResult, systemMessageOf } from './login.ts';
import { outputOf } from './process.ts';
import { bearer } from './token.ts';

export interface Plugin {
  command: string;
  args: string[];
  env: Variables;
  apiVersion: string;
  interactiveMode: 'Never' | 'IfAvailable' | 'Always';
  installHint: string;
  clusterInfo: (() => object) | undefined;
}

export interface PluginLimits {
  /** The program's own environment, which the plugin inherits. */
  env: Variables;
  deadlineMs?: number;
  /** Throws to keep the plugin from running. */
  guard?: () => void;
}

export class ExecLogin implements Login {
  private cached: LoginResult | undefined;

  constructor(
    private readonly plugin: Plugin,
    private readonly limits: PluginLimits,
  ) {}

  async credentials(): Promise<LoginResult> {
    if (!this.cached || (this.cached.expiresAt ?? Infinity) <= Date.now())
      this.cached = credentialsIn(await this.run(), `the output of the exec plugin ${this.plugin.command}`);
    return this.cached;
  }

  forget(): void {
    this.cached = undefined;
  }

  private async run(): Promise<string> {
    const { command, args, apiVersion, interactiveMode, installHint, clusterInfo } = this.plugin;
    const { deadlineMs, guard } = this.limits;
    guard?.();
    const interactive = interactiveMode !== 'Never' && isatty(0);
    if (interactiveMode === 'Always' && !interactive)
      throw new Error(
        `the exec plugin ${command} has interactiveMode Always, but standard input is not a terminal`,
      );

    const info = { kind: 'ExecCredential', apiVersion, spec: { cluster: clusterInfo?.(), interactive } };
    const env = { ...this.limits.env, ...this.plugin.env, KUBERNETES_EXEC_INFO: JSON.stringify(info) };
    try {
      return await outputOf(command, args, { env, sharesInput: interactive, deadlineMs });
    } catch (error) {
      const hint = installHint.trim().replace(/\s+/g, ' ') || 'install it, or correct its command';
      const failure =
        codeOf(error) === 'ENOENT' ? `was not found; ${hint}` : `failed: ${systemMessageOf(error)}`;
      throw new Error(`the exec plugin ${command} ${failure}`, { cause: error });
    }
  }
}

function credentialsIn(output: string, origin: string): LoginResult {
  const credential = ConfigFields.parse(output, origin);
  if (!credential.has('status')) throw new Error(`${origin} is not an ExecCredential with a status`);
  const status = credential.section('status');
  const token = status.text('token');
  const cert = status.text('clientCertificateData');
  const key = status.text('clientKeyData');
  if (!token && !cert && !key) throw new Error(`${origin} has neither a token nor a client certificate`);
  if (!cert !== !key) throw new Error(`${origin} has only one of a client certificate and its key`);

  const expiry = status.text('expirationTimestamp');
  const expiresAt = expiry ? Date.parse(expiry) : undefined;
  if (Number.isNaN(expiresAt)) throw status.wrong('expirationTimestamp', 'is not a time');
  return {
    authorization: token ? bearer(token, status.nameOf('token')) : undefined,
    keyPair: cert
      ? checkedKeyPair({ cert, key }, status.nameOf('clientCertificateData'), status.nameOf('clientKeyData'))
      : undefined,
    expiresAt,
  };
}
