/** What a change takes away. The API answers with the effects as plain text. */
export interface Impact<Sentence = string> {
  resources_without_login: { id: string; name: string }[];
  users: number;
  grants: number;
  clients: number;
  lost_scopes: { scope: string; grants: number; clients: number }[];
  /** All of the above in sentences, and whatever else breaks. Empty if the change is harmless. */
  effects: Sentence[];
}
