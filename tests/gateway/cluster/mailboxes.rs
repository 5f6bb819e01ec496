//! Voicemail boxes that several nodes change at once.
