const LOSSES_TO_DOUBT = 8;
const MAX_REQUESTS_BETWEEN_TRIALS = 64;

/**
 * Decides which requests carry extension fields. NTPsec drops those that do, and a single such
 * silence looks like loss. So a verdict against the field is always put to the test again, at
 * growing intervals, and one answer overturns it.
 */
export class FieldFallback {
  private lossesSinceAnswer = Infinity;
  private requestsBetweenTrials = 0;
  private requestsUntilTrial = 0;

  /** Whether the next request should carry the field. */
  next(): boolean {
    if (this.requestsUntilTrial-- > 0) return false;
    this.requestsUntilTrial = this.requestsBetweenTrials;
    return true;
  }

  fieldAnswered(): void {
    this.lossesSinceAnswer = this.requestsBetweenTrials = this.requestsUntilTrial = 0;
  }

  /** Returns whether to ask again without the field. */
  fieldUnanswered(): boolean {
    return ++this.lossesSinceAnswer >= LOSSES_TO_DOUBT;
  }

  /** The second request, without the field, got the answer that the first did not. */
  retryAnswered(): void {
    if (this.lossesSinceAnswer < LOSSES_TO_DOUBT) return;
    this.requestsUntilTrial = this.requestsBetweenTrials;
    const longer = Math.max(1, 2 * this.requestsBetweenTrials);
    this.requestsBetweenTrials = Math.min(longer, MAX_REQUESTS_BETWEEN_TRIALS);
  }
}
