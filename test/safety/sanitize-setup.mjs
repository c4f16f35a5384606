// Runs in each test process of scripts/test/sanitize.mjs. PostgreSQL's programs hang with the
// sanitizer's runtime preloaded, so only Node children get it, through a launcher.
delete process.env.LD_PRELOAD;
process.execPath = process.env.SANITIZED_NODE;
