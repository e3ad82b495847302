export { withSettings } from './app-config.js';
export { resolveSettings, type Sources } from './resolve.js';
export type { Settings, SettingsOptions } from './settings.js';
