import type { z } from 'zod';
import type { Failure } from '../../../core/failure.js';
import type { JsonObject } from '../../../core/json.js';
import type { Params } from '../../../platform/http/input.js';
import type { Hints } from '../../../platform/providers/oauth-client.js';
import type { SamlThreads } from '../../../platform/providers/saml-threads.js';
import type { TokenAnswer } from '../../../platform/providers/tolerance/token-answer.js';
import type { commonFields } from './shared-fields.js';

type Output<Shape extends z.ZodRawShape> = z.output<z.ZodObject<Shape>>;

/** A connection's valid input. */
export type DraftOf<Shape extends z.ZodRawShape> = Output<typeof commonFields & Shape>;

/** What has a column of its own, is sealed, or is kept only in the form in which it was read. */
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

/** One trip of a browser to the provider and back. */
export interface LoginAttempt<Fields> {
  fields: Fields;
  callbackUrl: string;
  metadataUrl: string;
  /** The provider must send it back unchanged. */
  state: string;
  /** Values that belong to this attempt alone, and that nobody can guess. */
  secret(purpose: 'nonce' | 'pkce' | 'request'): string;
  /** The gateway will keep the user's tokens, so a refresh token is wanted. */
  isLasting: boolean;
  needsHostedDomain: boolean;
  samlThreads: SamlThreads;
  clientSecret(): Promise<string>;
  /** The domains that the connection allows, and those of its organization. */
  domains(): Promise<string[]>;
  /** Stores newer fields, unless the connection has changed meanwhile. */
  updateFields(changes: Partial<Fields>): Promise<void>;
  /** Records a problem that does not stop the sign-in. */
  report(failure: Failure): void;
}

/** Where a provider sends the browser back: `/sso/v1/connections/<id>/<path>`. Types with one path share one of these. */
export interface Callback {
  path: string;
  methods: ('GET' | 'POST')[];
  maxBytes?: number;
  stateParameter: string;
  /** The parameter that differs between two answers, such as the code. */
  answerParameter: string;
  /** For an answer whose state matches no sign-in. */
  unknownState?: { message: string; hint: string };
}

/** Postern binds the attempt to its browser, uses it once, maps the claims, and decides who gets in. */
export interface ProviderSignIn<Fields> {
  callback: Callback;
  /** Where the browser goes. With `fields`, it posts them there. */
  start(attempt: LoginAttempt<Fields>, hints: Hints): Promise<{ url: string; fields?: object }>;
  /** Throws a Failure unless the answer is the provider's own, and is for this attempt. */
  verify(attempt: LoginAttempt<Fields>, answer: Params): Promise<{ claims: JsonObject; tokens?: TokenAnswer }>;
  /** The XML that `metadataUrl` serves. */
  metadata?(urls: Pick<LoginAttempt<Fields>, 'callbackUrl' | 'metadataUrl'>): Promise<string>;
}

/** One way to sign in. */
export interface LoginType<Shape extends z.ZodRawShape, Discovered = unknown, Fields = FieldsOf<Shape, Discovered>> {
  label: string;
  /** One sentence, for the dashboard's list of types. */
  description: string;
  /** Besides those that every connection has. With `signIn`, they must include `providerFields`. */
  fields: Shape;
  /** The bridge and passwords have none, since auth/login/ runs those itself. */
  signIn?: ProviderSignIn<Fields>;
  /** Who vouches for the users. Changing that needs `same_provider`, and signs them out. */
  provider?: {
    /** As operators know it, such as the issuer. */
    address(fields: Fields): string;
    /** All that must stay the same, if that is more than the address. */
    identity?(fields: Fields): string;
    /** What a user's subject also depends on. */
    subjectSource?(fields: Fields): string | undefined;
    /** The fields that those are made of. */
    fields: string[];
  };
  /** A company's provider does not tell us when someone leaves, so its grants expire by default. */
  isSingleSignOn?: boolean;
  /** Why a resource may have only one connection of this type. */
  onlyOne?: string;

  /** Runs before a save, outside its transaction, so it may ask the provider. `notes` become warnings. */
  prepare?(draft: DraftOf<Shape>, saving: SaveContext<Fields>): Promise<{ discovered: Discovered; notes?: string[] }>;
  /** The stored fields that this patch makes void. */
  resets?(patch: JsonObject): string[];
  /** The stored fields as input. */
  toInput?(fields: Fields): JsonObject;
  /** The stored fields as the API answers them, with any members of `answerShape`. */
  present?(fields: Fields, metadataUrl: string): JsonObject;
  answerShape?: z.ZodRawShape;
  warnings?(fields: Fields): string[];
  /** For configuration files: members to add to the stored fields, and to an entry, before the two are compared. */
  describeStored?(fields: Fields, isExport: boolean): JsonObject;
  describeDraft?(draft: DraftOf<Shape>, before: Fields | undefined): Promise<JsonObject>;
}
