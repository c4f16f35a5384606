// Windows ends every other thread before it runs a library's exit handlers. So nothing is freed
// under a running thread, and a handler that waited for one would wait for good.
#include "platform/exit_gate.h"

namespace pqlane {

void ExitPass::Acquire() { held_ = true; }

void ExitPass::Release() { held_ = false; }

}  // namespace pqlane
