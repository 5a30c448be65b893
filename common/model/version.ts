export const VERSION = '0.3.0';

/** The Fn server whose API we serve. The `fn` CLI reads it from `/version`. */
export const FN_VERSION = '0.3.753';
