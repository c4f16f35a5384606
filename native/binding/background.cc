#include "binding/background.h"

#include <mutex>
#include <thread>

#include "binding/packet_exporter.h"
#include "libpq/openssl.h"
#include "loop/loop_handle.h"
#include "platform/exit_gate.h"
#include "platform/platform.h"

namespace pqlane {
namespace {

/** The part of a task that both threads see. */
class Shared {
 public:
  const SocketWaiter& waiter() const { return waiter_; }

  void Attach(uv_async_t* signal) { signal_ = signal; }

  void Finish(Background::Outcome outcome) {
    const std::lock_guard lock(mutex_);
    outcome_ = std::move(outcome);
    if (signal_) uv_async_send(signal_);
  }

  /** Ends all contact with the event loop, and returns the outcome if there is one. */
  Background::Outcome Detach() {
    const std::lock_guard lock(mutex_);
    signal_ = nullptr;
    waiter_.Interrupt();
    return std::move(outcome_);
  }

 private:
  SocketWaiter waiter_;
  std::mutex mutex_;
  uv_async_t* signal_ = nullptr;
  Background::Outcome outcome_;
};

/** The thread's side of a task. From its first Poll on, it holds an ExitPass except while waiting.
 */
class Runner final : public Background {
 public:
  static void Run(std::shared_ptr<Shared> shared, Work work) {
    Runner runner(shared->waiter());
    try {
      shared->Finish(work(runner));
    } catch (...) {
      shared->Finish([error = std::current_exception()](Napi::Env) -> Napi::Value {
        std::rethrow_exception(error);
      });
    }
    // Either may be the last owner of a connection, whose closing needs the pass too.
    work = nullptr;
    shared.reset();
    if (runner.pass_.held()) ReleaseTlsThread();
  }

  bool Poll(const std::function<int()>& socket,
            const std::function<PostgresPollingStatusType()>& step) override {
    PostgresPollingStatusType status = PGRES_POLLING_WRITING;
    while (status == PGRES_POLLING_WRITING || status == PGRES_POLLING_READING) {
      // libpq may replace its socket in any step.
      const int fd = socket();
      pass_.Release();
      const bool ready = fd >= 0 && waiter_.Wait(fd, status == PGRES_POLLING_WRITING);
      pass_.Acquire();
      if (!ready) return false;
      status = step();
    }
    return status == PGRES_POLLING_OK;
  }

 private:
  explicit Runner(const SocketWaiter& waiter) : waiter_(waiter) {}

  const SocketWaiter& waiter_;
  ExitPass pass_;
};

/** The event loop's side of a task. It keeps itself alive until it ends. */
class Task final : public LoopClient {
 public:
  explicit Task(Napi::Function callback)
      : callback_(Napi::Persistent(callback)),
        signal_(callback.Env(), *this, uv_async_init, OnSignal) {
    shared_->Attach(signal_.get());
  }
  ~Task() { shared_->Detach(); }

  static std::weak_ptr<Task> Start(Napi::Function callback, Background::Work work) {
    const auto task = std::make_shared<Task>(callback);
    std::thread(Runner::Run, task->shared_, std::move(work)).detach();
    return task->self_ = task;
  }

  void OnTeardown() override { const auto last = std::move(self_); }

 private:
  static void OnSignal(uv_async_t* handle) {
    const auto task = std::move(LoopHandle<uv_async_t>::ClientOf<Task>(handle).self_);
    const Napi::Env env = task->callback_.Env();
    const Napi::HandleScope scope(env);
    napi_value arguments[] = {env.Undefined(), env.Undefined()};
    try {
      arguments[1] = task->shared_->Detach()(env);
    } catch (const std::exception& error) {
      napi_create_string_utf8(env, error.what(), NAPI_AUTO_LENGTH, &arguments[0]);
    }
    CallFromLoop(env, task->callback_.Value(), 2, arguments);
  }

  Napi::FunctionReference callback_;
  std::shared_ptr<Shared> shared_ = std::make_shared<Shared>();
  LoopHandle<uv_async_t> signal_;
  std::shared_ptr<Task> self_;
};

}  // namespace

Napi::Value RunInBackground(Napi::Function callback, Background::Work work) {
  if (!callback.IsFunction()) throw std::invalid_argument("expected a callback");
  const std::weak_ptr<Task> started = Task::Start(callback, std::move(work));
  return Napi::Function::New(callback.Env(), [started](const Napi::CallbackInfo&) {
    if (const auto task = started.lock()) task->OnTeardown();
  });
}

}  // namespace pqlane
