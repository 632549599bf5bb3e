// Checks the arguments that `inject` gives a sidecar with the sidecar's own parser, so that no pod fails to start on
// them.
import { Command } from 'commander';
import { USAGE_KINDS } from '../storage/usage-kinds.ts';
import type { Setup } from '../inject/plan.ts';
import { OptionReader } from '../publisher/options/reader.ts';
import { ELECTION_OPTIONS } from '../publisher/options/table.ts';
import { fromGoSpelling } from './flag-set.ts';
import { declareSidecarFlags, type SidecarFlags } from './flags.ts';
import { withNearestChoice } from './inject-hints.ts';
import { addressOf, endpointOf, settingsOf } from './sidecar-options.ts';
import { BadUsage } from './usage.ts';

const ANY_POD = { POD_NAMESPACE: 'any', POD_NAME: 'any', NODE_NAME: 'any' };
const ALL_ADDRESSES = [undefined, '0.0.0.0', '::'];

export function readSetup(args: readonly string[]): Setup {
  const flags = parseSidecarFlags(args);
  const settings = settingsOf(flags, ANY_POD);
  if (!settings) throw new BadUsage('the mode is none, so it would publish nothing');
  const endpoint = endpointOf(flags);
  if (!endpoint?.port || !ALL_ADDRESSES.includes(endpoint.host))
    throw new BadUsage("the kubelet's probes need --http-endpoint=:PORT");
  const address = addressOf(flags);
  return {
    isLocal: settings.nodeName !== undefined,
    owner: settings.owner === 'node' ? 'node' : settings.ownerLevel,
    lease: settings.election && new OptionReader(flags.electionOptions).all(ELECTION_OPTIONS),
    watched: USAGE_KINDS.filter(
      (kind) => settings.refreshOn.has(kind) || (settings.reservePending && kind !== 'snapshots'),
    ),
    socketPath: 'socketPath' in address ? address.socketPath : undefined,
    kubeconfig: flags.kubeconfig.value,
    port: endpoint.port,
  };
}

function parseSidecarFlags(args: readonly string[]): SidecarFlags {
  const command = new Command()
    .helpOption(false)
    .allowExcessArguments()
    .configureOutput({
      outputError: (text) => {
        throw new BadUsage(
          withNearestChoice(text)
            .replace(/^error: /, '')
            .trim()
            .replaceAll('\n', ' '),
        );
      },
    });
  const flags = declareSidecarFlags(command);
  command.parse(fromGoSpelling(args, command), { from: 'user' });
  const [stray] = command.args;
  if (stray !== undefined)
    throw new BadUsage(`"${stray}" is neither a flag nor the value of one; files go before --`);
  return flags;
}
