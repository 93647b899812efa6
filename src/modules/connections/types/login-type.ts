import type { z } from 'zod';
import type { Failure, JsonObject } from '../../../core/index.js';
import type { Params } from '../../../platform/http/index.js';
import type { Hints } from '../../../platform/providers/oauth-client.js';
import type { SamlThreads } from '../../../platform/providers/saml-threads.js';
import type { TokenAnswer } from '../../../platform/providers/tolerance/token-answer.js';
import type { commonFields } from './shared-fields.js';

type Output<Shape extends z.ZodRawShape> = z.output<z.ZodObject<Shape>>;

/** A connection's valid input. */
export type DraftOf<Shape extends z.ZodRawShape> = Output<typeof commonFields & Shape>;

/** Input fields that have their own column, are encrypted, or are stored only in parsed form. */
type Unstored = 'disabled' | 'default' | 'organization_id' | 'client_secret' | 'idp_metadata_xml';

/** A connection's `fields`. `Discovered` is what saving adds to the input. */
export type FieldsOf<Shape extends z.ZodRawShape, Discovered> = Omit<DraftOf<Shape>, Unstored> &
  Discovered & { type: string };

export interface SaveContext<Fields> {
  /** What the caller sent. */
  input: JsonObject;
  before: Fields | undefined;
  callbackUrl: string;
  storedSecret(): Promise<string>;
}

export interface PreparedType<Discovered> {
  discovered: Discovered;
  notes?: string[];
  /** What the provider said if it refused the client secret, or null if it accepted the secret. */
  secretRefusal?: string | null;
}

/** One redirect of a browser to the provider and back. */
export interface LoginAttempt<Fields> {
  fields: Fields;
  callbackUrl: string;
  metadataUrl: string;
  /** The provider must send the state back unchanged. */
  state: string;
  /** Returns an unguessable value that is unique to this attempt. */
  secret(purpose: 'nonce' | 'pkce' | 'request'): string;
  /** The gateway will keep the user's tokens, so a refresh token is wanted. */
  needsRefreshToken: boolean;
  needsHostedDomain: boolean;
  /** Whether the connection or the resource has `role_scopes`. */
  needsRoles(): Promise<boolean>;
  samlThreads: SamlThreads;
  clientSecret(): Promise<string>;
  /** The domains that the connection allows, and those of its organization. */
  domains(): Promise<string[]>;
  /** Stores newer fields, unless the connection has changed meanwhile. */
  updateFields(changes: Partial<Fields>): Promise<void>;
  /** Records a problem that does not stop the sign-in. */
  report(failure: Failure): void;
}

/** The redirect endpoint `/sso/v1/connections/<id>/<path>`. Login types with the same path must share one Callback. */
export interface Callback {
  path: string;
  methods: ('GET' | 'POST')[];
  maxBytes?: number;
  stateParameter: string;
  /** The parameter that is unique to each response, such as the code. */
  responseParameter: string;
  /** The error for a response whose state matches no sign-in. */
  unknownState?: { message: string; hint: string };
}

/** The provider-specific steps. Postern itself binds the attempt to a browser, prevents replay and maps the claims. */
export interface ProviderSignIn<Fields> {
  callback: Callback;
  /** Returns the URL to send the browser to. If `fields` is set, the browser posts the fields to that URL. */
  start(attempt: LoginAttempt<Fields>, hints: Hints): Promise<{ url: string; fields?: object }>;
  /** Throws a Failure unless the response comes from the provider and belongs to this attempt. */
  verify(attempt: LoginAttempt<Fields>, answer: Params): Promise<{ claims: JsonObject; tokens?: TokenAnswer }>;
  /** The XML that `metadataUrl` serves. */
  metadata?(urls: Pick<LoginAttempt<Fields>, 'callbackUrl' | 'metadataUrl'>): Promise<string>;
}

/** One type of connection, such as OIDC or SAML. */
export interface LoginType<Shape extends z.ZodRawShape, Discovered = unknown, Fields = FieldsOf<Shape, Discovered>> {
  label: string;
  /** One sentence, for the dashboard's list of types. */
  description: string;
  /** The fields in addition to `commonFields`. A type with `signIn` must include `providerFields`. */
  fields: Shape;
  /** Undefined for the bridge and for passwords, which auth/login/ implements itself. */
  signIn?: ProviderSignIn<Fields>;
  /** Identifies the provider. Changing the provider needs `same_provider`, and signs the users out. */
  provider?: {
    /** The address that operators know the provider by, such as the issuer. */
    address(fields: Fields): string;
    /** A string that changes when the provider changes. Default: the address. */
    identity?(fields: Fields): string;
    /** Any other setting that the users' subjects depend on. */
    subjectSource?(fields: Fields): string | undefined;
    /** The input fields that the address and the identity are derived from. */
    fields: string[];
  };
  /** A company's provider does not tell Postern when someone leaves, so such grants expire by default. */
  isSingleSignOn?: boolean;
  /** Why a resource may have only one connection of this type. */
  onlyOne?: string;

  /** Runs before the transaction of a save, so this hook may call the provider. `notes` become warnings. */
  prepare?(draft: DraftOf<Shape>, saving: SaveContext<Fields>): Promise<PreparedType<Discovered>>;
  /** The stored fields that must be reset when this patch is applied. */
  resets?(patch: JsonObject): string[];
  /** Converts the stored fields back to input fields. */
  toInput?(fields: Fields): JsonObject;
  /** Converts the stored fields to the API response, which includes the members of `answerShape`. */
  present?(fields: Fields, metadataUrl: string): JsonObject;
  answerShape?: z.ZodRawShape;
  warnings?(fields: Fields): string[];
  /** For configuration files: members to add to the stored fields, and to an entry, before the two are compared. */
  describeStored?(fields: Fields, isExport: boolean): JsonObject;
  describeDraft?(draft: DraftOf<Shape>, before: Fields | undefined): Promise<JsonObject>;
}
