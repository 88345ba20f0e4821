/** Where the processes of a coverage run write their counts. It is not set in any other run. */
export const COUNTS_FOLDER = process.env.STC_COUNTS_FOLDER;
