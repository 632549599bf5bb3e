// Connects to the cluster that the flags and the environment point at.
import type { Clock } from '../basics/clock.ts';
import { FatalError, messageOf } from '../basics/errors.ts';
import { Api } from '../kube/client/api.ts';
import { Credentials } from '../kube/client/credentials.ts';
import { HttpTransport } from '../kube/client/transport.ts';
import type { ConfigSources } from '../kube/config/config.ts';
import { findClusterConfig } from '../kube/config/find.ts';
import type { Environment } from './settings.ts';
import { VERSION } from './version.ts';

export interface Cluster {
  api: Api;
  /** The namespace of the kubeconfig's context, or of the pod. */
  namespace: string | undefined;
}

export async function connectToCluster(
  given: ConfigSources,
  env: Environment,
  clock: Clock,
): Promise<Cluster> {
  const config = await findClusterConfig(given, env);
  const credentials = new Credentials(config, clock);
  // Later on, such a failure is retried, because a plugin may work again. At the start it is a mistake in the set-up.
  await credentials.current().catch((error: unknown) => {
    throw new FatalError(messageOf(error));
  });
  const transport = new HttpTransport(config.route.server, credentials, `csi-capacity/${VERSION}`, clock);
  return { api: new Api(transport), namespace: config.namespace };
}
