/* Signals belong to the process, so this is the one place with global state and long jumps. */
#include "blocks/fmu/shield.h"

#include "engine/support/memory.h"
#include "engine/support/time.h"

#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { STACK_BYTES = 1 << 17, POLLS_A_SECOND = 20 };
#define KICK (SIGRTMAX - 3)

typedef struct caller caller;
struct caller {
    sigjmp_buf *volatile jump; /* set within a call */
    void *owner;
    volatile int fault;
    atomic_ulong calls; /* odd within a call */
    _Atomic double seconds;
    atomic_ulong condemned; /* the call that the watchdog gave up on */
    atomic_int verdict;

    bool enrolled;
    pthread_t thread;
    void *stack; /* for the handlers, since the fault may be a stack overflow */
    caller *next;
    unsigned long seen, polls; /* the watchdog's own */
};

static const int crash_signals[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT, SIGTRAP};

static _Thread_local caller this_thread;
static struct {
    atomic_bool wanted, impatient;
    atomic_int stray; /* a crash in a thread that an FMU started */
    pthread_once_t once;
    pthread_key_t key;
    pthread_mutex_t lock;
    caller *callers;
    struct sigaction previous[BS_COUNT(crash_signals)];
} shared = {.once = PTHREAD_ONCE_INIT, .lock = PTHREAD_MUTEX_INITIALIZER};

void bs_fmu_contain_faults(void) { shared.wanted = true; }
void bs_fmu_stop_waiting(void) { shared.impatient = true; }
void *bs_shield_owner(void) { return this_thread.owner; }

static void escape(int fault) {
    if (!this_thread.jump) return;
    this_thread.fault = fault;
    siglongjmp(*this_thread.jump, 1);
}

/* If a call is waiting for this thread, the watchdog fails that call and the thread stays here. */
static void offer_stray(int signal) {
    if (this_thread.enrolled || gettid() == getpid()) return;
    shared.stray = signal;
    for (int i = 0; i < 4 && shared.stray; i++) bs_pause(1.0 / POLLS_A_SECOND);
    if (atomic_exchange(&shared.stray, 0)) return;
    for (;;) pause();
}

static void on_crash(int signal, siginfo_t *info, void *context) {
    escape(signal);
    size_t index = 0;
    while (crash_signals[index] != signal) index++;
    const struct sigaction *previous = &shared.previous[index];
    if (previous->sa_handler == SIG_DFL || previous->sa_handler == SIG_IGN) {
        offer_stray(signal);
        sigaction(signal, previous, NULL);
        (void)raise(signal);
    } else if (previous->sa_flags & SA_SIGINFO) previous->sa_sigaction(signal, info, context);
    else previous->sa_handler(signal);
}

static void on_kick(int signal) {
    (void)signal;
    if (this_thread.condemned == this_thread.calls) escape(this_thread.verdict);
}

static void on_exit_call(void) { escape(BS_SHIELD_EXIT); }

static int judge(caller *watched, unsigned long calls) {
    watched->polls = calls == watched->seen ? watched->polls + 1 : 0;
    watched->seen = calls;
    if (calls % 2 == 0 || !watched->polls) return 0;
    double waited = (double)watched->polls / POLLS_A_SECOND, limit = watched->seconds;
    if (limit > 0 && waited >= limit) return BS_SHIELD_TIMEOUT;
    if (shared.impatient && waited >= 1) return BS_SHIELD_ABANDONED;
    return atomic_exchange(&shared.stray, 0);
}

static void *watch(void *unused) {
    for (;;) {
        bs_pause(1.0 / POLLS_A_SECOND);
        pthread_mutex_lock(&shared.lock);
        for (caller *watched = shared.callers; watched; watched = watched->next) {
            unsigned long calls = watched->calls;
            int verdict = judge(watched, calls);
            if (!verdict) continue;
            watched->verdict = verdict;
            watched->condemned = calls;
            pthread_kill(watched->thread, KICK);
        }
        pthread_mutex_unlock(&shared.lock);
    }
    return unused;
}

static void withdraw(void *data) {
    caller *leaving = data, **link = &shared.callers;
    pthread_mutex_lock(&shared.lock);
    while (*link != leaving) link = &(*link)->next;
    *link = leaving->next;
    pthread_mutex_unlock(&shared.lock);
    if (!leaving->stack) return;
    sigaltstack(&(stack_t){.ss_flags = SS_DISABLE}, NULL);
    munmap(leaving->stack, STACK_BYTES);
}

static void install(void) {
    /* With SA_NODEFER there is no mask to restore, which would cost each call a system call. */
    struct sigaction crash = {.sa_sigaction = on_crash,
                              .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER};
    for (size_t i = 0; i < BS_COUNT(crash_signals); i++)
        sigaction(crash_signals[i], &crash, &shared.previous[i]);
    sigaction(KICK, &(struct sigaction){.sa_handler = on_kick, .sa_flags = SA_NODEFER | SA_RESTART},
              NULL);
    (void)atexit(on_exit_call);
    pthread_key_create(&shared.key, withdraw);

    sigset_t all, mask;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &mask);
    pthread_t watchdog;
    if (!pthread_create(&watchdog, NULL, watch, NULL)) pthread_detach(watchdog);
    pthread_sigmask(SIG_SETMASK, &mask, NULL);
}

static void give_stack(caller *self) {
    stack_t present;
    if (sigaltstack(NULL, &present) || !(present.ss_flags & SS_DISABLE)) return;
    void *stack =
        mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (stack == MAP_FAILED) return;
    self->stack = stack;
    sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = STACK_BYTES}, NULL);
}

__attribute__((noinline)) static void enroll(caller *self) {
    pthread_once(&shared.once, install);
    if (pthread_setspecific(shared.key, self)) return;
    give_stack(self);
    self->thread = pthread_self();
    self->enrolled = true;
    pthread_mutex_lock(&shared.lock);
    self->next = shared.callers;
    shared.callers = self;
    pthread_mutex_unlock(&shared.lock);
}

/* Only this thread writes the count, so it needs no locked instruction. */
static void count_call(caller *self) {
    unsigned long calls = atomic_load_explicit(&self->calls, memory_order_relaxed);
    atomic_store_explicit(&self->calls, calls + 1, memory_order_relaxed);
}

static void leave(caller *self) {
    self->jump = NULL;
    self->owner = NULL;
    count_call(self);
}

bs_status bs_shield_call(bs_shielded *action, void *owner, void *data, double seconds, int *fault) {
    if (!this_thread.enrolled && (seconds > 0 || shared.wanted)) enroll(&this_thread);
    sigjmp_buf jump;
    if (sigsetjmp(jump, 0)) {
        leave(&this_thread);
        *fault = this_thread.fault;
        if (*fault == BS_SHIELD_EXIT) (void)atexit(on_exit_call);
        return BS_FAILED;
    }
    caller *self = &this_thread;
    atomic_store_explicit(&self->seconds, seconds, memory_order_relaxed);
    count_call(self);
    self->owner = owner;
    self->jump = &jump;
    bs_status status = action(owner, data);
    leave(self);
    return status;
}
