import { Failure, type JsonObject } from '../../../../core/index.js';
import type { Provider } from '../../../../platform/providers/presets.js';
import { MAX_BYTES } from '../../../../platform/providers/requests.js';
import type { SamlRequest, ServiceProvider } from '../../../../platform/providers/saml.js';
import { samlLogin, serviceProviderMetadata } from '../../../../platform/providers/saml.js';
import { fetchIdpMetadata, type Idp } from '../../../../platform/providers/saml-metadata.js';
import { BadSignature, samlClaims } from '../../../../platform/providers/saml-response.js';
import type { LoginAttempt, ProviderSignIn } from '../login-type.js';

const METADATA_LIFETIME = 3_600_000;
/** Anyone can post a badly signed response. Without this limit, each response would cause a request to the provider. */
const MIN_FETCH_INTERVAL = 10_000;

export interface SamlDiscovered {
  idp: Idp & { fetchTime: number };
  provider?: Provider;
}

type Fields = SamlDiscovered & { idp_metadata_url?: string };
type Attempt = LoginAttempt<Fields>;

const serviceProvider = (urls: Pick<Attempt, 'metadataUrl' | 'callbackUrl'>): ServiceProvider => ({
  entityId: urls.metadataUrl,
  acsUrl: urls.callbackUrl,
});

// An XML id must not begin with a digit.
const requestOf = ({ secret, state }: Attempt): SamlRequest => ({ id: `_${secret('request')}`, relayState: state });

/** The provider's metadata, fetched again if it is older than `maxAge`. If that fails, the stored copy is used. */
async function currentIdp({ fields, report, updateFields }: Attempt, maxAge: number): Promise<Idp> {
  const { idp: stored, idp_metadata_url: url } = fields;
  if (!url || Date.now() < stored.fetchTime + maxAge) return stored;
  let idp: Idp = stored;
  try {
    const fetched = await fetchIdpMetadata(url);
    if (fetched.entityId !== stored.entityId) throw new Error('now describes another provider');
    idp = fetched;
  } catch (error) {
    const hint =
      "the stored copy stands in, and will lack any new certificate; correct the URL, or save the connection's metadata again";
    report(new Failure('provider_unavailable', `idp_metadata_url was not used: ${(error as Error).message}`, { hint }));
  }
  await updateFields({ idp: { ...idp, fetchTime: Date.now() } });
  return idp;
}

export const samlSignIn: ProviderSignIn<Fields> = {
  callback: {
    path: 'acs',
    methods: ['POST'],
    maxBytes: MAX_BYTES,
    stateParameter: 'RelayState',
    responseParameter: 'SAMLResponse',
    unknownState: {
      message: 'this SAML response answers no sign-in that began here',
      hint: "sign-in must begin at the client: one from the provider's portal is refused, and RelayState must come back unchanged",
    },
  },
  metadata: (urls) => serviceProviderMetadata(serviceProvider(urls)),

  async start(attempt, { switchAccount, prompts, maxAge }) {
    // ForceAuthn is SAML's only way to ask for a recent sign-in, or for another account.
    const forceAuthn = Boolean(switchAccount || prompts?.length || maxAge !== undefined);
    return samlLogin(serviceProvider(attempt), await currentIdp(attempt, METADATA_LIFETIME), {
      ...requestOf(attempt),
      forceAuthn,
    });
  },

  async verify(attempt, answer) {
    const job = {
      sp: serviceProvider(attempt),
      request: requestOf(attempt),
      SAMLResponse: answer.get('SAMLResponse') ?? '',
    };
    const check = (idp: Idp): Promise<JsonObject> => samlClaims(attempt.samlThreads, { ...job, idp });
    const claims = await check(attempt.fields.idp).catch(async (error: unknown) => {
      if (!(error instanceof BadSignature)) throw error;
      // The provider may have switched to a certificate that the stored metadata lacks.
      const idp = await currentIdp(attempt, MIN_FETCH_INTERVAL);
      if (idp === attempt.fields.idp) throw error;
      return check(idp);
    });
    return { claims };
  },
};
