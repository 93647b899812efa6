import { X509Certificate } from 'node:crypto';
import { z } from 'zod';
import { secureUrl } from '../../../../core/fields.js';
import { Failure, invalid, type JsonObject, msg } from '../../../../core/index.js';
import { field } from '../../../../management/field-info.js';
import { time } from '../../../../management/shapes.js';
import { ENTRA_ENTITY } from '../../../../platform/providers/presets.js';
import { MAX_BYTES } from '../../../../platform/providers/requests.js';
import {
  describeCertificate,
  fetchIdpMetadata,
  type Idp,
  readIdpMetadata,
} from '../../../../platform/providers/saml-metadata.js';
import { writeIdpMetadata } from '../../../../platform/providers/saml-writing.js';
import type { DraftOf, LoginType } from '../login-type.js';
import { providerFields } from '../shared-fields.js';
import { type SamlDiscovered, samlSignIn } from './sign-in.js';

const fields = {
  ...providerFields,
  idp_metadata_url: field(secureUrl.optional(), 'Metadata URL', {
    control: 'url',
    help: 'Best, since Postern then follows new certificates.',
  }),
  idp_metadata_xml: field(z.string().max(MAX_BYTES).optional(), 'Metadata XML', {
    flag: '--idp-metadata-file',
    control: 'document',
    help: 'For a provider with no such URL. New XML replaces what is stored.',
  }),
};

async function loadIdp({
  idp_metadata_url: url,
  idp_metadata_xml: xml,
}: DraftOf<typeof fields>): Promise<SamlDiscovered['idp']> {
  if (!url === !xml)
    throw invalid('idp_metadata_url', msg`or ${{ field: 'idp_metadata_xml' }} is required, and not both`);
  try {
    return { ...(url ? await fetchIdpMetadata(url) : readIdpMetadata(xml ?? '')), fetchTime: Date.now() };
  } catch (error) {
    const { message } = error as Error;
    if (!url) throw invalid('idp_metadata_xml', message);
    throw invalid(
      'idp_metadata_url',
      `does not work: ${error instanceof Failure ? message : `what it serves ${message}`}`,
    );
  }
}

const providerOfIdp = ({ entityId }: Idp): 'entra' | undefined =>
  entityId.startsWith(ENTRA_ENTITY) ? 'entra' : undefined;

/** Postern stores only the parsed metadata, so a file's XML is compared in parsed form. */
function summaryOf({ entityId, ssoUrl, binding, certificates, wantsSignedRequests }: Idp): JsonObject {
  return {
    entity_id: entityId,
    sso_url: ssoUrl,
    binding,
    certificates: certificates.map((pem) => describeCertificate(pem).fingerprint),
    wants_signed_requests: wantsSignedRequests,
  };
}

const MONTH = 30 * 86_400_000;

function samlWarnings({ idp }: { idp: Idp }): string[] {
  const last =
    idp.certificates
      .map((pem) => describeCertificate(pem).expire_time)
      .sort()
      .at(-1) ?? '';
  return [
    ...(Date.parse(last) < Date.now() + MONTH
      ? [`the provider's newest signing certificate ends on ${last.slice(0, 10)}; have it make a new one`]
      : []),
    ...(idp.certificates.some((pem) => new X509Certificate(pem).publicKey.asymmetricKeyType?.startsWith('rsa'))
      ? []
      : ['the metadata has no RSA certificate, so nobody can sign in; have the provider sign with RSA']),
    ...(idp.wantsSignedRequests
      ? ['the metadata asks for signed requests, and Postern signs none; turn that requirement off at the provider']
      : []),
  ];
}

export const saml: LoginType<typeof fields, SamlDiscovered> = {
  label: 'SAML',
  description: 'Any provider that has SAML metadata.',
  fields,
  isSingleSignOn: true,
  provider: { address: ({ idp }) => idp.entityId, fields: ['idp_metadata_url', 'idp_metadata_xml'] },
  signIn: samlSignIn,
  warnings: samlWarnings,

  async prepare(draft, { input, before }) {
    const keepsMetadata = before && !('idp_metadata_url' in input || 'idp_metadata_xml' in input);
    const idp = keepsMetadata ? before.idp : await loadIdp(draft);
    return { discovered: { idp, provider: draft.provider ?? (before ? undefined : providerOfIdp(idp)) } };
  },
  // Uploaded XML replaces the old metadata, also if the old metadata came from a URL.
  resets: (patch) => (patch.idp_metadata_xml ? ['idp_metadata_url'] : []),
  toInput: ({ idp: _, ...rest }) => rest,

  answerShape: {
    entity_id: z.string().optional(),
    metadata_url: z.string().optional(),
    idp_entity_id: z.string().optional(),
    idp_sso_url: z.string().optional(),
    idp_certificates: z.array(z.looseObject({ fingerprint: z.string(), expire_time: time })).optional(),
  },
  present: ({ idp, ...rest }, metadataUrl) => ({
    ...rest,
    idp_entity_id: idp.entityId,
    idp_sso_url: idp.ssoUrl,
    idp_certificates: idp.certificates.map(describeCertificate),
    entity_id: metadataUrl,
    metadata_url: metadataUrl,
  }),

  describeStored: ({ idp, idp_metadata_url }, isExport) => ({
    idp_metadata_xml: idp_metadata_url ? undefined : (isExport ? writeIdpMetadata : summaryOf)(idp),
  }),
  async describeDraft(draft, before) {
    const wasDetected = before?.provider && before.provider === providerOfIdp(before.idp);
    const isFetched = draft.idp_metadata_url && !draft.idp_metadata_xml;
    // If the entry has both the URL and the XML, or neither, `loadIdp` throws before it fetches anything.
    const idp_metadata_xml = isFetched ? undefined : summaryOf(await loadIdp(draft));
    return { provider: draft.provider ?? (wasDetected ? before.provider : undefined), idp_metadata_xml };
  },
};
