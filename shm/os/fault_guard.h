/* Lets a program that only watches segments survive one being cut short under it.
 * This installs a signal handler, so the library must never use it. */
#ifndef FAIRLOCK_SHM_OS_FAULT_GUARD_H
#define FAIRLOCK_SHM_OS_FAULT_GUARD_H

/* From now on, a page that has vanished from a mapped file reads as zeros. */
void fl_fault_guard_install(void);

#endif
